"""What configs, models and the model file share: checked settings, time spans, plain errors."""

import difflib
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from numbers import Integral
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from intertick.errors import InputError, quoted

SECOND = 10**9
DAY = 86_400 * SECOND
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[str, ...] = get_args(Weekday)
_UNITS = {"us": 10**3, "ms": 10**6, "s": SECOND, "m": 60 * SECOND, "h": 3600 * SECOND, "d": DAY}
_SPAN = re.compile(r"([0-9]{1,15}(?:\.[0-9]{1,9})?)(us|ms|s|m|h|d)")


class Validated(BaseModel):
    """An immutable group of checked values, such as a config's table. It refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        known = cls.model_fields
        for key in data if isinstance(data, dict) else ():
            if key not in known:
                raise ValueError(f"unknown key {quoted(key)}; {suggest(key, list(known))}")
        return data


def suggest(word: object, choices: list[str]) -> str:
    close = difflib.get_close_matches(str(word).lower(), choices, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"


def checked_count(value: Any, what: str, least: int = 0) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be an integer of at least {least}, not {quoted(value)}")
    return int(value)


def span_ns(text: str) -> int:
    """Nanoseconds in a span such as "100ms" or "1.5h"."""
    match = _SPAN.fullmatch(text)
    if not match:
        raise ValueError(
            f'{quoted(text)} is not a time span; write a number and us, ms, s, m, h or d: "5s"'
        )
    nanoseconds = int(Decimal(match[1]) * _UNITS[match[2]])
    if not 0 < nanoseconds <= 3650 * DAY:
        raise ValueError(f"the time span {quoted(text)} must be above zero and at most ten years")
    return nanoseconds


def span_seconds(span: str | float) -> float:
    """Seconds in a span, given as text or already in seconds."""
    return span_ns(span) / SECOND if isinstance(span, str) else float(span)


def level_name(level: float) -> str:
    """A probability in a field's name: 0.05 is 05, 0.5 is 50 and 0.975 is 975."""
    return format(Decimal(repr(level)), "f")[2:].ljust(2, "0")


def _checked_span(text: str) -> str:
    span_ns(text)
    return text


Span = Annotated[str, AfterValidator(_checked_span)]


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


NotBoolean = BeforeValidator(_not_boolean)


def by_kind(what: str, *classes: type[Validated]) -> BeforeValidator:
    """Check a table as the class that its `kind` names.

    pydantic's own union would put the kind into an error's key, as in `clock.trade.min_gap`.
    """
    kinds = {get_args(cls.model_fields["kind"].annotation)[0]: cls for cls in classes}

    def check(table: Any) -> Any:
        if isinstance(table, classes):
            return table
        if not isinstance(table, Mapping) or "kind" not in table:
            first = next(iter(kinds))
            raise ValueError(f'expected a table with a kind, as in {{ kind = "{first}" }}')
        kind = table["kind"]
        if not isinstance(kind, str) or kind not in kinds:
            raise ValueError(f"unknown {what} kind {quoted(kind)}; {suggest(kind, [*kinds])}")
        return kinds[kind].model_validate(table)

    return BeforeValidator(check)


def expecting(description: str) -> WrapValidator:
    """Give a union of plain types one error, in place of one for each type under its own key."""

    def check(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(f"expected {description}, not {quoted(value)}") from None

    return WrapValidator(check)


@contextmanager
def as_input_errors(prefix: str = "") -> Iterator[None]:
    """Turn pydantic's error into an InputError of one line."""
    try:
        yield
    except ValidationError as error:
        raise InputError(prefix + explain(error)) from None


def explain(error: ValidationError, most: int = 3) -> str:
    """One line that names each wrong key and what is wrong with it."""
    problems = list(dict.fromkeys(_problems(error)))
    more = f" (and {len(problems) - most} more)" if len(problems) > most else ""
    return "; ".join(problems[:most]) + more


def _problems(error: ValidationError) -> Iterator[str]:
    problems = error.errors(include_url=False)
    parents = {each["loc"][:depth] for each in problems for depth in range(len(each["loc"]))}
    for problem in problems:
        # A list is not too short just because its items are wrong.
        if problem["type"] == "too_short" and problem["loc"] in parents:
            continue
        key = "".join(
            f"[{part + 1}]" if isinstance(part, int) else f".{quoted(part)[1:-1]}"
            for part in problem["loc"]
        ).lstrip(".")
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "missing":
            message = "this key is required"
        elif problem["type"] == "too_short":
            message = f"too few items; give at least {problem['ctx']['min_length']}"
        yield f"{key}: {message}" if key else message
