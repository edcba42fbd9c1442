"""What a result knows of the data that it was fitted to."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from intertick.numerics.jit import Floats

# The keywords that a likelihood explains, as opposed to those that it conditions on.
_OUTCOMES = ("upper", "returns")


@dataclass(frozen=True, eq=False)
class FittedData:
    """A fresh fit has its series. A model file keeps only a hash of it, and the results of tests.

    `model.pit(values, **keywords)` gives the fit's own transforms, and so for the other methods.
    """

    values: Floats | None = None
    keywords: Mapping[str, Any] = field(default_factory=dict)
    stored_id: str | None = None
    stored_tests: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def id(self) -> str | None:
        """The same for fits whose likelihoods explain the same numbers."""
        if self.values is None:
            return self.stored_id
        digest = hashlib.sha256(np.ascontiguousarray(self.values, "<f8").data)
        for name in _OUTCOMES:
            extra = self.keywords.get(name)
            if extra is not None and not np.array_equal(extra, self.values):
                # NaN has several bit patterns.
                digest.update(np.nan_to_num(np.asarray(extra, "<f8"), nan=-1e300).tobytes())
        return digest.hexdigest()[:16]
