"""The ACD's test of a constant mean, under which β is not identified."""

import numpy as np

from intertick.models.acd.dynamics import Dynamics
from intertick.models.acd.likelihood import law_scores
from intertick.models.acd.sample import Sample
from intertick.models.dependence import HEAD, NO_DOUBT, dependence_p_value
from intertick.numerics.jit import Floats


def constant_mean_p_value(dynamics: Dynamics, sample: Sample, exponential: bool) -> float:
    """The chance of so much apparent dependence in independent durations."""
    if len(sample) > 2 * HEAD:
        early = constant_mean_p_value(dynamics, sample.head(HEAD), exponential)
        if early < NO_DOUBT:
            return early
    surprises, drivers = _under_a_constant_mean(dynamics, sample, exponential)
    never_negative = dynamics.variant == "linear" and dynamics.positive
    lags = len(dynamics.alpha)
    return dependence_p_value(surprises, drivers, lags, never_negative=never_negative)


def _under_a_constant_mean(
    dynamics: Dynamics, sample: Sample, exponential: bool
) -> tuple[Floats, Floats]:
    """Each spell's score in ln ψ, and its driver, both centred."""
    scales = np.exp(sample.effects(dynamics.gamma)) if len(dynamics.gamma) else 1.0
    scales = scales * (np.mean(sample.filled / scales) or 1.0)
    errors, of_log = sample.lower / scales, dynamics.variant == "log1"
    if exponential and sample.upper is None:
        surprises, drivers = errors, np.log(errors) if of_log else errors
    else:
        high = None if sample.upper is None else sample.upper / scales
        surprises, drivers = law_scores(dynamics.law, errors, high, of_log)
    return surprises - surprises.mean(), drivers - drivers.mean()
