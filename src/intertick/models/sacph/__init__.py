"""The semiparametric autoregressive conditional proportional hazard model."""
