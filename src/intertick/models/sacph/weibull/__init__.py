"""The Weibull ACPH: the same dynamics over a parametric baseline, with no bins."""
