"""Report a flag that is given twice, where the parser would keep the last value without a word."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand

from intertick.cli.console import notice
from intertick.errors import InputError

ONE_INPUT = "A service reads one topic: start one for each, with its own --output."
_CURES = {"brokers": " List several with commas, as in --brokers A:9092,B:9092."}


class SingleFlags(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        *_, given = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(given).items():
            if count > 1 and not option.multiple and not getattr(option, "is_flag", False):
                repeat = f"{max(option.opts, key=len)} is given {count} times"
                if option.name == "input":
                    raise InputError(f"{repeat}, but takes one value. {ONE_INPUT}")
                # Scripts written for release 0.1.0 may override a flag by giving it again.
                notice(f"{repeat}, and only the last counts.{_CURES.get(option.name or '', '')}")
        return super().parse_args(ctx, args)
