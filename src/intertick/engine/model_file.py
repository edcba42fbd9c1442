"""The public `ModelFile`, and reading one."""

from typing import Any

from intertick.engine.config import Config
from intertick.engine.live.packed_models import PackedModels
from intertick.engine.stored.document import LARGEST_MODEL_FILE, WRONG_FILE_CURE, decode_document
from intertick.engine.stored.fits import Failure
from intertick.engine.stored.traits import with_traits
from intertick.errors import InputError, quoted
from intertick.estimation.result import FitResult
from intertick.files import PathLike, read_limited, write_atomically


class ModelFile:
    """Fitted forecasters for a set of symbols. `fit` and `load_models` make one.

    Args:
        document: The file's JSON, parsed.
        source: Where it came from, for error messages.

    Examples:
        >>> models = it.load_models("models.json")
        >>> models.symbols, [forecaster.name for forecaster in models.config.forecasters]
        (['IBM'], ['next_trade'])
        >>> sorted(models.result("IBM", "next_trade").params)
        ['alpha', 'beta', 'omega']
        >>> models.save("copy.json")
        >>> it.load_models("copy.json").id == models.id
        True
    """

    def __init__(self, document: dict[str, Any], source: str) -> None:
        self._packed = PackedModels(document, source)

    @property
    def config(self) -> Config:
        """The config that was fitted, with any exchange calendar written out."""
        return self._packed.config

    @property
    def symbols(self) -> list[str]:
        """The symbols with a fit of their own, or in the training ticks of a shared one."""
        return list(self._packed.symbols)

    @property
    def failures(self) -> tuple[Failure, ...]:
        """The fits that were left out, each with `symbol`, `forecaster` and `reason`."""
        return self._packed.failures

    @property
    def id(self) -> str:
        """A hash of the whole file. A record's `model_id` covers one symbol's forecaster."""
        return self._packed.id

    def result(self, symbol: str, forecaster: str) -> FitResult[Any]:
        """Look up one fit.

        Args:
            symbol: One of `symbols`. A shared forecaster has the same fit for any symbol.
            forecaster: A forecaster's name in the config.

        Returns:
            Its estimates, standard errors and fitted model.

        Raises:
            InputError: If there is no such fit. `failures` says why.
        """
        fit, fitted = self._packed.fit_of(symbol, forecaster), self._packed.symbols.get(symbol)
        return (with_traits(fit, fitted.profile) if fitted else fit).result

    def to_bytes(self) -> bytes:
        """Encode the file.

        Returns:
            The JSON that `save` writes.
        """
        return self._packed.to_bytes()

    def save(self, path: PathLike) -> None:
        """Write the file atomically, so that a running service never reads half of it.

        Args:
            path: The file to write or replace. Missing folders are made.
        """
        write_atomically(path, self.to_bytes())

    def __repr__(self) -> str:
        names = ", ".join(each.name + " (shared)" * each.shared for each in self.config.forecasters)
        return f"<ModelFile {self.id}: {names}; {len(self.symbols):,} symbols>"


def load_models(path: PathLike) -> ModelFile:
    """Read and check a model file, of this release or any earlier one.

    Args:
        path: A file that `ModelFile.save` or `intertick fit` wrote.

    Returns:
        The fitted forecasters.

    Raises:
        InputError: If the file is damaged, is of a later release, or needs a kind of model that
            is not installed.
    """
    return parse_models(read_limited(path, "model file", LARGEST_MODEL_FILE), str(path))


def parse_models(data: bytes, source: str) -> ModelFile:
    try:
        return ModelFile(decode_document(data, source), source)
    except RecursionError:
        raise InputError(
            f"{source}: the model file is nested too deeply. {WRONG_FILE_CURE}"
        ) from None


def unwrap(models: object) -> PackedModels:
    """What the rest of the package works with, from the `ModelFile` that a user passed."""
    if not isinstance(models, ModelFile):
        raise InputError(f"expected the result of fit or load_models, not {quoted(models)}")
    return models._packed
