"""A model file, checked and packed for the kernels. `ModelFile` is its public face."""

from functools import cached_property

from pydantic import ValidationError

from intertick.engine.live.packed_forecaster import PackedForecaster, pack_forecaster
from intertick.engine.stored.document import (
    Contents,
    Document,
    check_kinds_installed,
    content_hash,
    format_document,
)
from intertick.engine.stored.fits import BaseFit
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
            self.shared = contents.shared
            self.symbols = contents.symbols
            self._check_shared()
            self.failures = contents.failures
            self.forecasters = [self._pack(index) for index in range(len(self.config.forecasters))]
        except ValidationError as error:
            raise self._damaged(explain(error)) from None
        except InputError as error:
            raise self._damaged(str(error)) from None
        if not self.symbols or self.config.session.calendar is not None:
            raise self._damaged("it has no symbols, or its session is not written out")
        self.places = {symbol: place for place, symbol in enumerate(self.symbols)}

    @cached_property
    def id(self) -> str:
        return content_hash(self.document)

    def place_of(self, symbol: str) -> int:
        return self.places.get(symbol, len(self.places))

    def find_fit(self, symbol: str, forecaster: str) -> BaseFit | None:
        """The symbol's own fit; or the shared one, with the symbol's clock."""
        fitted = self.symbols.get(symbol)
        if forecaster not in self.shared:
            return fitted.fits.get(forecaster) if fitted else None
        start, fit = fitted.starts.get(forecaster) if fitted else None, self.shared[forecaster]
        return fit.model_copy(update={"clock": start.clock}) if start and start.clock else fit

    def fit_of(self, symbol: str, forecaster: str) -> BaseFit:
        if (fit := self.find_fit(symbol, forecaster)) is None:
            raise InputError(f"no fit of forecaster {quoted(forecaster)} for {quoted(symbol)}")
        return fit

    def to_bytes(self) -> bytes:
        return format_document(self.document)

    def __reduce__(self) -> tuple[object, ...]:
        return PackedModels, (self.document, self.source)

    def __deepcopy__(self, memo: object) -> "PackedModels":
        return self

    def _check_shared(self) -> None:
        wanted = {each.name: each.model.kind for each in self.config.forecasters if each.shared}
        found = {name: fit.model.kind for name, fit in self.shared.items()}
        if found != wanted or any(each.fits.keys() & found for each in self.symbols.values()):
            raise InputError("its shared fits are not those of its config")

    def _pack(self, index: int) -> PackedForecaster:
        forecaster, session = self.config.forecasters[index], self.config.session
        stored, name = self.document["config"], forecaster.name
        settings = [stored.get("session"), stored.get("cleaning"), stored["forecaster"][index]]
        settings_id = content_hash(settings)

        def model_id(fit: Document) -> str:
            parts = [fit.get(key) for key in ("clock", "curve", "return_curve", "model")]
            return content_hash([settings_id, parts])

        if forecaster.shared:
            model_ids = [model_id(self.document["shared"][name])] * (len(self.symbols) + 1)
        else:
            symbols = self.document["symbols"].values()
            model_ids = [*(model_id(fitted["fits"].get(name, {})) for fitted in symbols), ""]
        clock = stored["forecaster"][index]["clock"]
        if forecaster.on_bars:  # bars start at the opens, so other hours make another clock
            clock = [clock, session.timezone, session.stretches()]
        return pack_forecaster(
            forecaster, session, self.symbols, self.shared.get(name), model_ids, content_hash(clock)
        )

    def _damaged(self, reason: str) -> InputError:
        return InputError(f"{self.source}: the model file is damaged: {reason}. Fit it again.")
