"""Databento's binary DBN, turned into Databento's CSV, whose layout is then read as usual."""

import io
from collections.abc import Iterator
from typing import Any

from intertick.errors import InputError, quoted
from intertick.ticks.files.sources import Member
from intertick.ticks.files.text import Text


class DbnText(Text):
    def __init__(self, member: Member) -> None:
        self.member = member
        self.encoding = "DBN as utf-8"
        self.guessed = False

    def utf8(self) -> Iterator[tuple[bytes, float]]:
        try:
            import databento_dbn as dbn
        except ImportError:
            raise InputError(
                f"{self.member.name}: reading DBN needs an extra: "
                "pip install 'intertick[databento]'."
            ) from None
        output = io.BytesIO()
        as_csv: tuple[Any, Any] = (
            dbn.Encoding.CSV,
            dbn.Compression.NONE,
        )  # the library's stubs say str
        transcoder = dbn.Transcoder(output, *as_csv, pretty_ts=False, map_symbols=True)
        for block, done in self.member.blocks(1 << 18):
            try:
                transcoder.write(block)
                transcoder.flush()
            except BaseException as error:  # a Rust panic does not derive from Exception
                if isinstance(error, KeyboardInterrupt | SystemExit):
                    raise
                raise self._damaged(quoted(str(error))) from None
            yield output.getvalue(), done
            output.seek(0)
            output.truncate()
        if transcoder.buffer():
            raise self._damaged("it ends in the middle of a record")

    def _damaged(self, reason: str) -> InputError:
        return InputError(f"{self.member.name}: cannot be read as DBN: {reason}. Fetch it again.")
