"""What FHMD and MSMD share as models: settings, fitting, moments and simulation."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from intertick.errors import FitError, InputError, quoted
from intertick.estimation.covariance import standard_errors, transformed
from intertick.estimation.parameters import Parameter
from intertick.estimation.result import FitResult
from intertick.estimation.spells import Spells, checked_values
from intertick.innovations import Innovation, check_law, law_parameters, pack_law
from intertick.models.base import Model
from intertick.models.driver import new_state
from intertick.models.filter import Filter, Request
from intertick.models.hamilton import online
from intertick.models.hamilton.coordinates import Coordinates
from intertick.models.hamilton.exact import Estimate, Search
from intertick.models.hamilton.likelihood import Likelihood
from intertick.models.hamilton.process import Process
from intertick.numerics.jit import Floats
from intertick.schema import checked_count

MOST_CHAINS = 64
# 2^16 probabilities are half a megabyte for each symbol in every snapshot.
MOST_FILTERED = 16
# Parameters keep this far inside their open ranges.
MARGIN = 1e-9
PSI_BAR = Parameter("psi_bar", (), 1e-100, 1e100)
# Where chains can be folded, the several starts are tried on no more than this many.
_SEARCHED_CHAINS = 8


class HamiltonModel(Model):
    """Durations whose mean is a product of k hidden two-state Markov chains."""

    # A number of chains, or the [lowest, highest] from which the fit chooses.
    k: int | tuple[int, int] | None = None
    innovation: Innovation = "exponential"
    starts: Annotated[int, Field(ge=1, le=100)] = 4

    @field_validator("k", mode="before")
    @classmethod
    def _check_k(cls, k: Any) -> Any:
        ends = list(k) if isinstance(k, list | tuple) else [k, k]
        whole = all(isinstance(end, int | np.integer) and end is not True for end in ends)
        if k is None or (len(ends) == 2 and whole and 1 <= ends[0] <= ends[1] <= MOST_CHAINS):
            return k
        raise ValueError(
            f"expected a number of chains from 1 to {MOST_CHAINS}, or a range such as [1, 7], "
            f"not {quoted(k)}"
        )

    @model_validator(mode="after")
    def _check_law(self) -> Self:
        check_law(self.innovation, self.params)
        return self

    def fit(self, durations: ArrayLike) -> FitResult[Self]:
        """Estimate the parameters that are not fixed, and choose k if it is a range."""
        series = checked_values(durations, estimate=bool(self._space().missing))
        unit = float(series.max() * np.mean(series / series.max()))
        fixed = {name: float(value) for name, value in self._space().fixed.items()}
        if "psi_bar" in fixed:
            unit, fixed["psi_bar"] = fixed["psi_bar"], 1.0
        coordinates = Coordinates(self._own_parameters(), fixed, self.innovation, self._build)
        search = Search(coordinates, self._guess, np.log(series) - math.log(unit), self.starts)
        return self._result(search, self._estimate(search), unit)

    def simulate(self, n: int, seed: int | None = None) -> Floats:
        """Draw `n` durations from the stationary process, for any k."""
        checked_count(n, "n")
        return self._process().simulate(n, np.random.default_rng(seed))

    def mean(self) -> float:
        """The unconditional mean duration."""
        return self._process().scale

    def variance(self) -> float:
        """The unconditional variance of a duration; infinite if the innovation's is."""
        return self._process().variance()

    def autocovariance(self, lags: ArrayLike) -> Floats:
        """The covariance of durations at each of `lags`; at 0, the variance."""
        distances = np.asarray(lags)
        if distances.dtype.kind not in "iuf" or not np.all(distances == np.round(distances)):
            raise InputError(f"lags must be whole numbers, not {quoted(lags)}")
        return self._process().autocovariance(np.abs(distances))[()]

    def state_after(self, durations: ArrayLike) -> dict[str, Any]:
        """What the filter believes about the next spell, as `Engine.state` gives it.

        `probabilities` is the predictive vector and `means` each state's mean duration; bit j - 1
        of an index is set when chain j is slow. `regimes` has each chain's chance of being slow.
        A linear forecast has no such beliefs, and gives the `terms` that it adds up.
        """
        packed = self._filter(Request())
        state, work = new_state(packed)
        for event in Spells.from_values(checked_values(durations, estimate=False)).events:
            packed.kernels.step(packed.theta, state, work, event)
        return self._describe_state(packed.theta, state)

    @abstractmethod
    def _own_parameters(self) -> Sequence[Parameter]:
        """All but the law's, with psi_bar first."""

    @abstractmethod
    def _build(self, values: Mapping[str, Any], law: Floats, k: Any) -> Process:
        """See `coordinates.Builder`."""

    @abstractmethod
    def _guess(self, k: int, log_variance: float, mix: Floats) -> Mapping[str, float]:
        """See `exact.Guess`."""

    @abstractmethod
    def _idle(self, k: int) -> set[str]:
        """The parameters that have no effect with k chains."""

    def _kept(self, values: Mapping[str, Any], k: int) -> int:
        """How many of k chains are filtered; the others are held at their mean."""
        return k

    def _folds(self, k: int) -> bool:
        return False

    def _obstacle(self, kept: int) -> str | None:
        """Why this many chains cannot be filtered, with the cure."""
        if kept <= MOST_FILTERED:
            return None
        return (
            f"filtering {kept} chains takes 2^{kept} probabilities for each symbol, and "
            f"2^{MOST_FILTERED} is the most that fit; lower k"
        )

    def _default_ks(self) -> tuple[int, int]:
        return 1, 7

    def _ks(self) -> range:
        k = self.k or self._default_ks()
        lowest, highest = (k, k) if isinstance(k, int) else k
        return range(lowest, highest + 1)

    def _parameters(self) -> Sequence[Parameter]:
        return [*self._own_parameters(), *law_parameters(self.innovation)]

    def _process(self) -> Process:
        values = {name: float(value) for name, value in self._values().items()}
        if len(self._ks()) > 1:
            raise InputError(
                f"the {self.kind} model needs one number for k; give it, or use the `model` of "
                "a fit's result"
            )
        return self._build(values, pack_law(self.innovation, values), self._ks()[0])

    def _filter(self, request: Request) -> Filter:
        process = self._process()
        kept = self._kept(self._values(), len(process.spreads))
        if obstacle := self._obstacle(kept):
            raise InputError(obstacle)
        return online.pack_filter(process, kept, request, self.kind)

    def _describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        return online.describe(theta, state)

    def _fit_spells(self, spells: Spells, request: Request) -> FitResult[Self]:
        result = self.fit(spells.adjusted)
        try:
            result.model._filter(request)
        except InputError as error:
            raise FitError(str(error)) from None
        return result

    def _estimate(self, search: Search) -> Estimate:
        """Exact maximum likelihood for each k, and the one with the lowest BIC."""
        ks, free = self._ks(), len(search.coordinates.space.parameters)
        if not free and len(ks) == 1:
            return Estimate(k=ks[0], point=np.empty(0), n_estimated=0, converged=True)
        if not self._folds(ks[-1]) and (obstacle := self._obstacle(ks[-1])):
            raise FitError(obstacle)
        kept = {k: self._settled_chains(search, k) for k in ks}
        counts = {k: free - len(self._idle(kept[k]) - set(self.params)) for k in ks}
        penalty = math.log(len(search.ln_x))
        bics = {k: penalty * counts[k] - 2 * search.optimum(kept[k]).loglik for k in ks}
        # Of ks that differ by less than the optimiser's precision, take the smallest.
        k = next(k for k in ks if bics[k] < min(bics.values()) + 1e-3)
        best = search.optimum(kept[k])
        excess = {str(other): round(bics[other] - bics[k], 3) for other in ks}
        return Estimate(
            k=k,
            point=best.vector,
            n_estimated=counts[k],
            converged=best.converged,
            covariances=search.covariances(kept[k]),
            notes=(best.message,) if best.message else (),
            statistics={"BIC above the chosen k's, by k": excess} if len(ks) > 1 else {},
        )

    def _settled_chains(self, search: Search, k: int) -> int:
        """How many chains the likelihood needs at its own optimum, growing from a cheap few."""
        chains = min(k, _SEARCHED_CHAINS) if self._folds(k) else k
        optimum = search.optimum(chains)
        while (needed := self._kept(search.coordinates.published(optimum.vector), k)) > chains:
            if obstacle := self._obstacle(needed):
                raise FitError(obstacle)
            chains = needed
            optimum = search.optimum(chains, fresh_starts=False)
        return chains

    def _result(self, search: Search, found: Estimate, unit: float) -> FitResult[Self]:
        coordinates, space = search.coordinates, self._space()
        params = coordinates.published(found.point)
        params["psi_bar"] *= unit
        model = self._with(k=found.k, params=params)
        jacobian = coordinates.jacobian(found.point)
        jacobian[0] *= unit
        unknown = np.full((len(found.point),) * 2, np.nan)
        plain, robust = (
            space.unflatten(standard_errors(transformed(covariance, jacobian)))
            for covariance in found.covariances or (unknown, unknown)
        )
        notes = [*found.notes, *coordinates.law.notes(coordinates.law_point(found.point))]
        if found.k == self._ks()[-1] > self._ks()[0]:
            notes.append(f"k = {found.k} is the top of its range; a larger k may fit better")
        lacking = [name for name in space.missing if plain[name] is None]
        if lacking and found.covariances:
            notes.append(
                f"no standard error for {', '.join(lacking)}: at an edge of the range, or not "
                "determined by these data"
            )
        kept, loglik = self._kept(params, found.k), None
        if obstacle := self._obstacle(kept):
            notes.append(f"no likelihood and no exact forecast: {obstacle}")
        else:
            terms = Likelihood(coordinates.process(found.point, kept)).terms(search.ln_x)
            loglik = float(terms.sum()) - len(terms) * math.log(unit)
        return FitResult(
            model=model,
            title=f"{self.kind.upper()}({found.k}) with {self.innovation} innovations",
            params=params,
            std_errors=plain,
            robust_std_errors=robust,
            loglik=loglik,
            nobs=len(search.ln_x),
            n_estimated=found.n_estimated,
            converged=found.converged,
            fixed=tuple(space.fixed),
            notes=tuple(notes),
            statistics={"k": found.k, "filtered chains": kept, **found.statistics},
        )
