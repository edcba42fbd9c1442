"""A model file, checked and packed for the kernels. `ModelFile` is its public face."""

from functools import cached_property

import msgspec
from pydantic import ValidationError

from intertick.engine.live.packed_forecaster import PackedForecaster, pack_forecaster
from intertick.engine.stored.document import Contents, Document, check_kinds_installed, content_hash
from intertick.engine.stored.fits import Fit
from intertick.errors import InputError, quoted
from intertick.schema import explain


class PackedModels:
    """A model file's contents and their packed arrays. It never changes, so engines share it."""

    def __init__(self, document: Document, source: str) -> None:
        # Ids are hashes of the stored form, so a release that adds a default changes none of them.
        self.document = document
        self.source = source
        check_kinds_installed(document, source)
        try:
            contents = Contents.model_validate(document)
            self.config = contents.config
            self.symbols = contents.symbols
            self.failures = contents.failures
            self.forecasters = [self._pack(index) for index in range(len(self.config.forecasters))]
        except ValidationError as error:
            raise self._damaged(explain(error)) from None
        except InputError as error:
            raise self._damaged(str(error)) from None
        if not self.symbols or self.config.session.calendar is not None:
            raise self._damaged("it has no symbols, or its session is not written out")

    @cached_property
    def id(self) -> str:
        return content_hash(self.document)

    def fit_of(self, symbol: str, forecaster: str) -> Fit:
        fitted = self.symbols.get(symbol)
        if fitted is None or forecaster not in fitted.fits:
            raise InputError(f"no fit of forecaster {quoted(forecaster)} for {quoted(symbol)}")
        return fitted.fits[forecaster]

    def to_bytes(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self.document), indent=1) + b"\n"

    def __reduce__(self) -> tuple[object, ...]:
        return PackedModels, (self.document, self.source)

    def __deepcopy__(self, memo: object) -> "PackedModels":
        return self

    def _pack(self, index: int) -> PackedForecaster:
        forecaster, session = self.config.forecasters[index], self.config.session
        stored = self.document["config"]
        settings = [stored.get("session"), stored.get("cleaning"), stored["forecaster"][index]]
        settings_id, model_ids = content_hash(settings), []
        for fitted in self.document["symbols"].values():
            fit = fitted["fits"].get(forecaster.name, {})
            parts = [fit.get(key) for key in ("clock", "curve", "return_curve", "model")]
            model_ids.append(content_hash([settings_id, parts]))
        clock = stored["forecaster"][index]["clock"]
        if forecaster.on_bars:  # bars start at the opens, so other hours make another clock
            clock = [clock, session.timezone, session.stretches()]
        return pack_forecaster(forecaster, session, self.symbols, model_ids, content_hash(clock))

    def _damaged(self, reason: str) -> InputError:
        return InputError(f"{self.source}: the model file is damaged: {reason}. Fit it again.")
