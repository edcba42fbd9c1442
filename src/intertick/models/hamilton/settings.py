"""The keys and parameters that FHMD and MSMD share, and how they become a filter."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from intertick.errors import InputError, quoted
from intertick.estimation.parameters import Parameter
from intertick.innovations import Innovation, check_law, law_parameters, pack_law
from intertick.models.base import Model
from intertick.models.filter import Filter, Request
from intertick.models.hamilton import kernels
from intertick.models.hamilton.process import Process
from intertick.numerics.jit import Floats

MOST_CHAINS = 64
# 2^16 probabilities are half a megabyte for each symbol in every snapshot.
MOST_FILTERED = 16
# Parameters keep this far inside their open ranges.
MARGIN = 1e-9
PSI_BAR = Parameter("psi_bar", (), 1e-100, 1e100)


class Settings(Model):
    """`FHMD` and `MSMD` document the keys."""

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

    def parameters(self) -> Sequence[Parameter]:
        return [*self._own_parameters(), *law_parameters(self.innovation)]

    def build_filter(self, request: Request) -> Filter:
        process = self._process()
        kept = self._kept(self.parameter_values(), len(process.spreads))
        if obstacle := self._obstacle(kept):
            raise InputError(obstacle)
        return kernels.pack_filter(process, kept, request, self.kind)

    def describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        return kernels.describe(theta, state)

    @abstractmethod
    def _own_parameters(self) -> Sequence[Parameter]:
        """The parameters, but for those of the law."""

    @abstractmethod
    def _build(self, values: Mapping[str, Any], law: Floats, k: Any) -> Process:
        """The process with these parameters, law and k chains. The values may be complex."""

    @abstractmethod
    def _guess(self, k: int, log_variance: float, mix: Floats) -> Mapping[str, float]:
        """Starting values, from k, the variance of ln ψ, and five numbers in [0, 1)."""

    @abstractmethod
    def _idle(self, k: int) -> set[str]:
        """The parameters that have no effect with k chains."""

    def _kept(self, values: Mapping[str, Any], k: int) -> int:
        """How many of k chains are filtered; the others are held at their mean."""
        return k

    def _folds(self, k: int) -> bool:
        """Whether `_kept` may be less than k."""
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

    def _process(self) -> Process:
        values = {name: float(value) for name, value in self.parameter_values().items()}
        if len(self._ks()) > 1:
            raise InputError(
                f"the {self.kind} model needs one number for k; give it, or use the `model` of "
                "a fit's result"
            )
        return self._build(values, pack_law(self.innovation, values), self._ks()[0])
