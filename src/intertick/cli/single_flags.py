"""Refuse a flag that is given twice, where the parser would keep the last value without a word."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand

from intertick.errors import InputError

ONE_INPUT = "A service reads one topic: start one for each, with its own --output."
_CURES = {"brokers": "List them with commas, as in --brokers A:9092,B:9092.", "input": ONE_INPUT}


class SingleFlags(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        *_, given = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(given).items():
            if count > 1 and not option.multiple and not getattr(option, "is_flag", False):
                flag, cure = max(option.opts, key=len), _CURES.get(option.name or "", "Give one.")
                raise InputError(f"{flag} is given {count} times, but takes one value. {cure}")
        return super().parse_args(ctx, args)
