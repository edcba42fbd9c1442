"""The Weibull ACPH's likelihood: the density of each exact spell, and eq. 25 for the others."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from intertick.models.sacph.latent import PSI, THETA, advance, open_covariates, phi_of
from intertick.models.sacph.law import LAW, cumulative_hazard, interval
from intertick.models.sacph.likelihood import PATH, Sample, carry_slopes, start_scores
from intertick.models.sacph.weibull.kernels import error_at
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import part

# The first two scores.
_SCORE_OF_THRESHOLD, _SCORE_OF_SHAPE = 0, 1


@dataclass(frozen=True)
class WeibullSample(Sample):
    @cached_property
    def limits(self) -> Floats:
        """The logs of each spell's least and greatest length."""
        with np.errstate(divide="ignore"):
            return np.log(np.column_stack([self.lower, self.upper]))

    @property
    def scorer(self) -> Callable[..., None]:
        return _score


@kernel
def _weigh(
    law: Floats, lower: float, upper: float, exact: bool
) -> tuple[float, float, float, float]:
    """`interval`. For an exact error: its log density, itself, 0, and that log density's slope."""
    if not exact:
        return interval(law, lower, upper)
    v, y = law[LAW.variance], math.exp(upper)
    return upper - (1 + v) * cumulative_hazard(v, y), upper, 0.0, 1 - (1 + v) * y / (1 + v * y)


@kernel
def _score(
    theta: Floats,
    nudged: Floats,
    state: Floats,
    slopes: Floats,
    logs: Floats,
    z: Floats,
    path: Floats,
    scores: Floats,
) -> None:
    """As the binned model's, but each limit of the error moves with c, and by ln x with p."""
    law, shape = part(theta, THETA.law), part(theta, THETA.shape)[0]
    nudge, own = nudged[LAW.variance] - law[LAW.variance], open_covariates(theta, state)
    d_error, at_v = slopes[len(slopes) - 1], scores.shape[1] - 1
    for i in range(len(logs)):
        shortest, longest, score = logs[i, 0], logs[i, 1], scores[i]
        for j in range(z.shape[1]):
            own[j] = z[i, j]
        phi, psi, exact = phi_of(theta, state), state[PSI], shortest == longest
        lower, upper = error_at(theta, phi, shortest), error_at(theta, phi, longest)
        log_p, e, at_lower, at_upper = _weigh(law, lower, upper, exact)
        error = e - law[LAW.mean]
        advance(theta, state, error)

        by_lower = at_lower * (e - lower) if math.isfinite(lower) else 0.0
        by_upper = 1.0 if exact else at_upper * (upper - e) if math.isfinite(upper) else 0.0
        score_by_phi, error_by_phi = at_lower - at_upper, -by_lower - by_upper
        start_scores(slopes, score, z[i], score_by_phi, error_by_phi)
        score[_SCORE_OF_THRESHOLD] -= score_by_phi
        d_error[_SCORE_OF_THRESHOLD] -= error_by_phi
        if math.isfinite(lower):
            score[_SCORE_OF_SHAPE] -= at_lower * shortest
            d_error[_SCORE_OF_SHAPE] += by_lower * shortest
        if math.isfinite(upper):
            score[_SCORE_OF_SHAPE] += at_upper * longest
            d_error[_SCORE_OF_SHAPE] += by_upper * longest
        if nudge > 0:
            nudged_log_p, nudged_e, _, _ = _weigh(nudged, lower, upper, exact)
            score[at_v] += (nudged_log_p - log_p) / nudge
            d_error[at_v] += (nudged_e - nudged[LAW.mean] - error) / nudge
        carry_slopes(theta, slopes, psi, error)
        if exact:  # from the density of the error to that of the duration
            log_p += math.log(shape) - longest
            score[_SCORE_OF_SHAPE] += 1 / shape
        path[i, PATH.log_probabilities], path[i, PATH.phis] = log_p, phi
        path[i, PATH.errors], path[i, PATH.phi_scores] = error, score_by_phi
