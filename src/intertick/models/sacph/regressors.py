"""What φ takes from the start of a spell: its covariates, and then its Fourier terms."""

import math
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from intertick.errors import quoted
from intertick.estimation.fourier import Degree, Harmonics, fourier_term
from intertick.estimation.spells import EVENT
from intertick.models.covariates import COVARIATE, COVARIATE_WIDTH, SEASON, read_covariate
from intertick.models.sacph.latent import THETA, open_covariates
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import part, row_of
from intertick.schema import Validated


class Fourier(Validated):
    """The `fourier` key. A fit fills in the degree, and each term's training mean."""

    harmonics: Harmonics
    degree: Degree | None = None
    means: tuple[Annotated[float, Field(ge=-1, le=1)], ...] | None = None


def _as_table(setting: Any) -> Any:
    if setting is None or isinstance(setting, dict | Fourier):
        return setting
    count = setting.tolist() if hasattr(setting, "tolist") else setting
    if type(count) is not int:
        raise ValueError(
            "expected a count of harmonics, or a table such as { harmonics = 2, degree = 0 }, "
            f"not {quoted(setting)}"
        )
    return {"harmonics": count}


FourierSetting = Annotated[Fourier | None, BeforeValidator(_as_table)]


@kernel(forceinline=True)
def read_regressors(theta: Floats, state: Floats, event: Floats) -> None:
    """Put in the state those of the spell that the event starts, less their means."""
    z, covariates = open_covariates(theta, state), part(theta, THETA.covariates)
    count, means = len(covariates) // COVARIATE_WIDTH, part(theta, THETA.fourier_means)
    for j in range(count):
        z[j] = read_covariate(row_of(covariates, COVARIATE_WIDTH, j), event)
    t, degree = event[EVENT.next_day_fraction], int(theta[THETA.fourier_degree])
    for j in range(len(means)):
        z[count + j] = 0.0 if math.isnan(t) else fourier_term(t, degree, j) - means[j]


@kernel
def time_of_day_effect(theta: Floats, state: Floats) -> float:
    """What the season and the Fourier terms add to the open spell's φ. Later spells keep it."""
    z, covariates = open_covariates(theta, state), part(theta, THETA.covariates)
    gamma, count = part(theta, THETA.gamma), len(covariates) // COVARIATE_WIDTH
    effect = 0.0
    for j in range(len(gamma)):
        if j >= count or row_of(covariates, COVARIATE_WIDTH, j)[COVARIATE.source] == SEASON:
            effect += gamma[j] * z[j]
    return effect
