"""The Markov-switching multifractal duration model of Chen, Diebold and Schorfheide (2013)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np

from intertick.estimation.parameters import Parameter
from intertick.models.hamilton.model import HamiltonModel
from intertick.models.hamilton.process import Process
from intertick.models.hamilton.settings import MARGIN, PSI_BAR
from intertick.numerics.jit import Floats


class MSMD(HamiltonModel):
    """The Markov-switching multifractal duration model: a duration is psi_bar × Π V_j × ε.

    Each V_j is v0 or 2 - v0. It is drawn afresh with probability
    γ_j = 1 - (1 - gamma_k)^(b^(j-k)), so the first chain is the most persistent.

    Args:
        k: How many chains, or the (lowest, highest) from which the fit chooses. By default 1 to 7.
        innovation: The law of ε, as for `ACD`.
        starts: From how many points the optimiser climbs.
        params: Fixed values for any of `psi_bar`, `v0`, `b`, `gamma_k` and the law's parameters.

    Examples:
        >>> model = it.models.MSMD(k=3, params={"psi_bar": 2, "v0": 1.4, "b": 3, "gamma_k": 0.1})
        >>> model.mean(), bool(model.autocovariance(1) > model.autocovariance(100) > 0)
        (2.0, True)
    """

    kind: Literal["msmd"] = "msmd"

    examples: ClassVar[tuple[dict[str, Any], ...]] = (
        {"k": 3, "innovation": "weibull", "starts": 1},
    )

    def _own_parameters(self) -> Sequence[Parameter]:
        return [
            PSI_BAR,
            Parameter("v0", (), 1 + MARGIN, 2 - MARGIN),
            Parameter("b", (), 1 + MARGIN, 1e4),
            Parameter("gamma_k", (), MARGIN, 1 - MARGIN),
        ]

    def _build(self, values: Mapping[str, Any], law: Floats, k: Any) -> Process:
        rates = -np.log(1 - values["gamma_k"]) * values["b"] ** np.arange(1.0 - k, 1.0)
        return Process(law, values["psi_bar"], np.full(k, values["v0"] - 1), -np.expm1(-rates) / 2)

    def _guess(self, k: int, log_variance: float, mix: Floats) -> Mapping[str, float]:
        return {
            "psi_bar": math.exp(mix[2] - 0.5),
            "v0": 1 + math.tanh(math.sqrt(log_variance / k)),
            "b": 1 + 10 ** (1.4 * mix[1] - 0.3),
            "gamma_k": 0.9 * 10 ** (-2 * mix[0] ** 2),
        }

    def _idle(self, k: int) -> set[str]:
        return {"b"} if k == 1 else set()
