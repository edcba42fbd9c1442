"""From an estimate in the optimiser's coordinates to the result that users get."""

import math
from typing import TypeVar

import numpy as np

from intertick.estimation.covariance import transformed, uncertainty
from intertick.estimation.result import FitResult
from intertick.models.hamilton.fitting import Estimate, Search
from intertick.models.hamilton.likelihood import Likelihood
from intertick.models.hamilton.settings import Settings

Fitted = TypeVar("Fitted", bound=Settings)


def build_result(
    settings: Fitted, search: Search, found: Estimate, unit: float
) -> FitResult[Fitted]:
    coordinates, space = search.coordinates, settings._space()
    params = coordinates.published(found.point)
    params["psi_bar"] *= unit
    model = settings.with_settings(k=found.k, params=params)
    jacobian = coordinates.jacobian(found.point)
    jacobian[coordinates.names.index("psi_bar")] *= unit
    unknown = np.full((len(found.point),) * 2, np.nan)
    errors = uncertainty(
        space, *(transformed(each, jacobian) for each in found.covariances or (unknown, unknown))
    )
    notes = [*found.notes, *coordinates.law.notes(coordinates.law_point(found.point))]
    if found.k == settings._ks()[-1] > settings._ks()[0]:
        notes.append(f"k = {found.k} is the top of its range; a larger k may fit better")
    lacking = [name for name in space.missing if errors["std_errors"][name] is None]
    if lacking and found.covariances:
        notes.append(
            f"no standard error for {', '.join(lacking)}: at an edge of the range, or not "
            "determined by these data"
        )
    kept, loglik = settings._kept(params, found.k), None
    if obstacle := settings._obstacle(kept):
        notes.append(f"no likelihood and no exact forecast: {obstacle}")
    else:
        terms = Likelihood(coordinates.process(found.point, kept)).terms(search.ln_x)
        loglik = float(terms.sum()) - len(terms) * math.log(unit)
    return FitResult(
        model=model,
        title=f"{settings.kind.upper()}({found.k}) with {settings.innovation} innovations",
        params=params,
        **errors,
        loglik=loglik,
        nobs=len(search.ln_x),
        n_estimated=found.n_estimated,
        converged=found.converged,
        fixed=tuple(space.fixed),
        notes=tuple(notes),
        statistics={"k": found.k, "filtered chains": kept, **found.statistics},
    )
