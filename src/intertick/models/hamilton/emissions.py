"""A law's density and tail at many scales at once, in loops that LLVM vectorises.

z and g(z) are those of innovations/layout.py, whose scalar kernels these agree with.
"""

import math
from collections.abc import Callable

import numpy as np

from intertick.innovations import genf, log_survivor
from intertick.innovations.layout import (
    BURR,
    CODE,
    FORM,
    GENF,
    LOCATION,
    LOGNORMAL,
    SECOND_FORM,
    SLOPE,
    WEIBULL,
)
from intertick.models.hamilton.chains import largest
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.vector_math import exp, log, log1p, stand_alone

# No state's density falls below this share of the best one's, so the evidence is never zero.
_FLOOR = 1e-200
_LARGEST_EXPONENT = 600.0
# With two factors below e^150, the Burr shortcut loses no density above 1e-170 to underflow.
_LARGEST_LOG_FACTOR = 150.0


@kernel(forceinline=True)
def _softplus(t: float) -> tuple[float, float]:
    """ln(1 + e^t) and its derivative."""
    small = exp(-abs(t))
    return (t if t > 0.0 else 0.0) + log1p(small), (1.0 if t > 0.0 else small) / (1.0 + small)


@kernel(forceinline=True)
def _remainder(u: float) -> tuple[float, float]:
    """(e^u - 1 - u) / u² and its derivative, by their series where digits would cancel."""
    r = (exp(u) - 1.0 - u) / (u * u)
    by_u = (1.0 + (u - 2.0) * r) / u
    if abs(u) < 0.03:
        r = 1 / 2 + u * (1 / 6 + u * (1 / 24 + u * (1 / 120 + u * (1 / 720 + u / 5040))))
        by_u = 1 / 6 + u * (1 / 12 + u * (1 / 40 + u * (1 / 180)))
    return r, by_u


@kernel
def log_shapes(law: Floats, z: Floats, by_z: Floats, by_form: Floats) -> None:
    """Replace each z by g(z), and write g's derivatives, but for a generalised F's."""
    code, form = law[CODE], law[FORM]
    if code <= WEIBULL:
        for i in range(len(z)):
            power = exp(min(z[i], _LARGEST_EXPONENT))
            z[i], by_z[i], by_form[i] = z[i] - power, 1.0 - power, 0.0
    elif code <= LOGNORMAL:
        for i in range(len(z)):
            at = z[i]
            u = min(form * at, _LARGEST_EXPONENT)
            r, by_u = _remainder(u)
            z[i], by_z[i], by_form[i] = -at * at * r, -at * (1.0 + u * r), -at * at * at * by_u
    elif code == BURR:
        shift, inverse = math.log(form), 1.0 / form
        for i in range(len(z)):
            soft, logistic = _softplus(z[i] + shift)
            z[i] -= (1.0 + inverse) * soft
            by_z[i] = 1.0 - (1.0 + inverse) * logistic
            by_form[i] = (soft * inverse - (1.0 + inverse) * logistic) * inverse
    elif code == GENF:
        for i in range(len(z)):
            z[i] = genf.log_shape(form, law[SECOND_FORM], z[i])[0]
    else:
        for i in range(len(z)):
            at = z[i]
            soft, logistic = _softplus(at)
            z[i] = form * at - (2.0 * form + 1.0) * soft
            by_z[i], by_form[i] = form - (2.0 * form + 1.0) * logistic, at - 2.0 * soft


_genf_scores = genf.shape_scores_with(_remainder, log1p)


@kernel
def _genf_log_shapes(law: Floats, z: Floats, by_z: Floats, by_forms: Floats) -> None:
    left, right, by_right = law[FORM], law[SECOND_FORM], by_forms[len(z) :]
    for i in range(len(z)):
        z[i], by_z[i], by_forms[i], by_right[i] = _genf_scores(left, right, z[i])


def _densities_with(
    shapes: Callable[[Floats, Floats, Floats, Floats], None],
) -> Callable[..., None]:
    """For spell t and state s, x f(x | s) = exp(CONSTANT + peaks[t]) out[t, s], jumps summed out.

    Tables are flat. `work` is left with three, each by jump, spell and state: exp(g - peak),
    ∂g/∂z and ∂g/∂form. Scaling by the peak is what keeps every density from underflowing at once.
    """

    @kernel
    def densities(
        law: Floats,
        log_means: Floats,
        log_jumps: Floats,
        chances: Floats,
        ln_x: Floats,
        peaks: Floats,
        out: Floats,
        work: Floats,
    ) -> None:
        states, cells = len(log_means), len(out)
        size = len(log_jumps) * cells
        slope = law[SLOPE]
        for m in range(len(log_jumps)):
            for t in range(len(ln_x)):
                row, centred = (
                    work[m * cells + t * states :],
                    ln_x[t] - law[LOCATION] - log_jumps[m],
                )
                for s in range(states):
                    row[s] = slope * (centred - log_means[s])
        shapes(law, work[:size], work[size:], work[2 * size :])
        for t in range(len(ln_x)):
            peak = -math.inf
            for at in range(t * states, size, cells):
                peak = max(peak, largest(work[at : at + states]))
            for at in range(t * states, size, cells):
                row = work[at:]
                for s in range(states):
                    row[s] -= peak
            peaks[t] = peak
        for i in range(cells):
            out[i] = _FLOOR
        for m in range(len(log_jumps)):
            table, chance = work[m * cells :], chances[m]
            for i in range(cells):
                table[i] = exp(table[i])
                out[i] += chance * table[i]

    return densities


densities = _densities_with(log_shapes)
# With derivatives, and a fourth table for the second form. It is apart so that only a fit of this
# law has to compile it.
genf_densities = _densities_with(_genf_log_shapes)


def burr_powers(law: Floats, log_means: Floats) -> Floats:
    """Each mean to the power -a, where `burr_densities` is accurate with them; otherwise none."""
    exponents = -law[SLOPE] * log_means
    # ln(1 + t) is taken without log1p, and 1 / η multiplies its rounding error.
    if law[CODE] == BURR and law[FORM] > 1e-3 and np.abs(exponents).max() < _LARGEST_LOG_FACTOR:
        return np.exp(exponents)
    return np.empty(0)


@kernel
def _burr_term(
    powers: Floats, factor: float, exponent: float, weight: float, adds: bool, work: Floats
) -> None:
    stand_alone()
    scratch = work[len(powers) :]
    # Two short loops overlap better in the processor than one long one.
    for s in range(len(powers)):
        scratch[s] = exponent * log(1.0 + factor * powers[s])
    for s in range(len(powers)):
        work[s] = (work[s] if adds else 0.0) + weight * powers[s] * exp(scratch[s])


@kernel
def burr_densities(
    law: Floats, powers: Floats, log_jumps: Floats, chances: Floats, ln_x: float, work: Floats
) -> bool:
    """A shortcut to one spell's `densities` that saves an exp; false if the spell is too extreme.

    They are left at the head of `work`, up to a factor, and may all have underflowed.
    """
    eta = law[FORM]
    for m in range(len(log_jumps)):
        z = law[SLOPE] * (ln_x - law[LOCATION] - log_jumps[m])
        if abs(z) > _LARGEST_LOG_FACTOR:
            return False
        factor = eta * math.exp(z)
        _burr_term(powers, factor, -1.0 - 1.0 / eta, chances[m] * factor, m > 0, work)
    return True


@kernel
def log_tails(law: Floats, log_means: Floats, ln_x: float, out: Floats) -> None:
    """ln P(mean × ε > x) for each mean."""
    stand_alone()
    slope, centred = law[SLOPE], ln_x - law[LOCATION]
    if law[CODE] <= WEIBULL:
        for s in range(len(log_means)):
            out[s] = -exp(slope * (centred - log_means[s]))
    elif law[CODE] == BURR:
        shift, inverse = math.log(law[FORM]), 1.0 / law[FORM]
        # _softplus, as two short loops.
        for s in range(len(log_means)):
            out[s] = exp(-abs(slope * (centred - log_means[s]) + shift))
        for s in range(len(log_means)):
            t = slope * (centred - log_means[s]) + shift
            out[s] = -inverse * ((t if t > 0.0 else 0.0) + log1p(out[s]))
    else:
        for s in range(len(log_means)):
            out[s] = log_survivor(law, exp(ln_x - log_means[s]))
