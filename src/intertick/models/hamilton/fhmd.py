"""The factorial hidden Markov duration model of Schulte-Tillmann and Segnon (2024)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator

from intertick.estimation.parameters import Parameter
from intertick.models.filter import Filter, Request
from intertick.models.hamilton import approximate, linear
from intertick.models.hamilton.fitting import Estimate, Search
from intertick.models.hamilton.forecast_key import WithForecastKey
from intertick.models.hamilton.process import Process
from intertick.models.hamilton.settings import MARGIN, MOST_FILTERED, PSI_BAR
from intertick.numerics.jit import Floats

# Unless `tolerance` is given, up to this many chains are all filtered, and more are folded.
_ALWAYS_EXACT = 12
_DEFAULT_TOLERANCE = 1e-3


class FHMD(WithForecastKey):
    """The factorial hidden Markov duration model: a duration is psi_bar × g(C) × M × ε.

    Chain j is 1 or c_j = 1 + theta_c^(j-1) (c1 - 1), and keeps its state with probability p; g is
    their product, scaled to mean 1. With `jumps` = k_m, the independent factor M is raised with
    probability q to one of k_m - 1 sizes that fall from m1 at the rate theta_m.

    Args:
        k: How many chains, or the (lowest, highest) from which the fit chooses. By default 1 to 7,
            or 2 to 27 under "aml".
        innovation: The law of ε, as for `ACD`.
        starts: From how many points the optimiser climbs.
        jumps: How many values M takes, 1 among them: 2 to 16, or 0 for no jumps.
        method: "ml" for exact maximum likelihood, or "aml" for the approximate one, which takes
            any k and gives no standard errors.
        forecast: "filter" for the Hamilton filter, or "linear" for the best linear forecast,
            which takes any k. The attribute is also every model's method `forecast(values, steps)`.
        tolerance: The filter holds at its mean each chain with c_j - 1 below this. By default
            0.001 when k is above 12, and otherwise 0.
        samples: How many series "aml" simulates.
        seed: The seed of those series.
        params: Fixed values for any of `psi_bar`, `c1`, `theta_c`, `p`, `m1`, `theta_m`, `q` and
            the law's parameters.

    Examples:
        >>> truth = it.models.FHMD(k=2, params={"psi_bar": 1, "c1": 4, "theta_c": 0.5, "p": 0.99})
        >>> series = truth.simulate(5000, seed=1)
        >>> model = it.models.FHMD(k=2).fit(series).model
        >>> round(model.params["p"], 2), model.state_after(series)["regimes"].shape
        (0.99, (2,))
    """

    kind: Literal["fhmd"] = "fhmd"
    jumps: Annotated[int, Field(ge=0, le=16)] = 0
    method: Literal["ml", "aml"] = "ml"
    if not TYPE_CHECKING:  # to a type checker it is Any, since it can also be called
        forecast: Literal["filter", "linear"] = "filter"
    tolerance: Annotated[float, Field(ge=0, le=1)] | None = None
    samples: Annotated[int, Field(ge=20, le=200)] = 100
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0

    examples: ClassVar[tuple[dict[str, Any], ...]] = (
        {"k": 3, "innovation": "burr", "starts": 1},
        {"k": 2, "jumps": 3, "innovation": "gamma", "starts": 1},
        {"k": 3, "forecast": "linear", "innovation": "weibull", "starts": 1},
    )
    _candidates: ClassVar[tuple[dict[str, Any], ...]] = (
        {"k": 4, "innovation": "burr", "starts": 2},
    )

    @field_validator("jumps")
    @classmethod
    def _check_jumps(cls, jumps: int) -> int:
        if jumps == 1:
            raise ValueError("this counts the jump factor's values, 1 among them; use 0 or 2 to 16")
        return jumps

    def _own_parameters(self) -> Sequence[Parameter]:
        sizes, fractions = (1 + MARGIN, 1e6), (MARGIN, 1 - MARGIN)
        ranges = {"c1": sizes, "theta_c": fractions, "p": fractions}
        if self.jumps:
            ranges |= {"m1": sizes, "theta_m": fractions, "q": fractions}
        return [PSI_BAR, *(Parameter(name, (), *ends) for name, ends in ranges.items())]

    def _build(self, values: Mapping[str, Any], law: Floats, k: Any) -> Process:
        """Eqs. 2 to 6. For AML, a fraction of a chain has that fraction of its variance."""
        j = np.arange(math.ceil(k))
        excess = (values["c1"] - 1) * values["theta_c"] ** j
        spreads = excess / (2 + excess) * np.sqrt(np.minimum(k - j, 1))
        process = Process(law, values["psi_bar"], spreads, np.full(len(j), 1 - values["p"]))
        if not self.jumps:
            return process
        raised = self.jumps - 1
        sizes = np.append(1 + (values["m1"] - 1) * values["theta_m"] ** np.arange(raised), 1)
        chances = np.append(np.full(raised, values["q"] / raised), 1 - values["q"])
        return replace(process, jumps=sizes / (chances @ sizes), chances=chances)

    def _guess(self, k: int, log_variance: float, mix: Floats) -> Mapping[str, float]:
        theta = 0.1 + 0.8 * mix[1]
        return {
            "psi_bar": math.exp(mix[2] - 0.5),
            "c1": math.exp(2 * math.sqrt(log_variance * (1 - theta**2) / (1 - theta ** (2 * k)))),
            "theta_c": theta,
            "p": 1 - 10 ** (-1 - 2 * mix[0]),
            "m1": 1.5 + 6 * mix[3],
            "theta_m": 0.5,
            "q": 0.02 + 0.7 * mix[4],
        }

    def _idle(self, k: int) -> set[str]:
        return ({"theta_c"} if k == 1 else set()) | ({"theta_m"} if self.jumps == 2 else set())

    def _folds(self, k: int) -> bool:
        return k > _ALWAYS_EXACT if self.tolerance is None else self.tolerance > 0

    def _kept(self, values: Mapping[str, Any], k: int) -> int:
        if not self._folds(k):
            return k
        excess = (values["c1"] - 1) * values["theta_c"] ** np.arange(k)
        return max(int(np.sum(excess >= (self.tolerance or _DEFAULT_TOLERANCE))), 1)

    def _obstacle(self, kept: int) -> str | None:
        most = MOST_FILTERED - (max(self.jumps, 1) - 1).bit_length()
        if kept <= most:
            return None
        return (
            f"filtering {kept} chains takes 2^{kept} probabilities for each symbol, and 2^{most} "
            f"is the most that fit{' with these jumps' if self.jumps else ''}; lower k, raise "
            "`tolerance` to fold away more of the small chains, or use "
            'forecast = "linear" and method = "aml", which take any k'
        )

    def _approximates(self) -> bool:
        return self.method == "aml" and bool(self._space().missing)

    def _default_ks(self) -> tuple[int, int]:
        return (2, 27) if self._approximates() else super()._default_ks()

    def _estimate(self, search: Search) -> Estimate:
        if self._approximates():
            found = approximate.estimate(search, self._ks(), self.samples, self.seed)
            idle = self._idle(found.k) - set(self.params)
            return replace(found, n_estimated=found.n_estimated - len(idle))
        return super()._estimate(search)

    def build_filter(self, request: Request) -> Filter:
        if self.forecast == "linear":
            return linear.pack_linear(self._process())
        return super().build_filter(request)

    def describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        if self.forecast == "linear":
            return linear.describe(theta, state)
        return super().describe_state(theta, state)
