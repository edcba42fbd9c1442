"""Which column holds which field of a tick."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from intertick.errors import InputError, quoted

# Headers in lower case, without spaces or punctuation.
_SYNONYMS = {
    "symbol": "symbol ticker sym symroot instrument instrumentname product productid pair ric "
    "security contract tickersymbol stock",
    "time": "time timestamp datetime dt ts tsevent t timem tradetime transacttime transactiontime "
    "eventtime exchangetime exchangetimestamp siptimestamp epoch unix unixtime unixtimestamp "
    "gmttime localtime timeofday executiontime",
    "date": "date tradedate day",
    "price": "price last lastprice tradeprice px lastpx tradepx prc p executionprice",
    "size": "size qty quantity amount volume vol shares lastsize lastqty tradesize tradevolume "
    "tradeqty sz siz q",
    "bid": "bid bidprice bidpx bestbid bestbidprice bidpx00",
    "ask": "ask askprice askpx bestask bestaskprice askpx00 ofr offer offerprice bestoffer",
    "id": "id tradeid tid",
    "condition": "condition cond conditions salecondition trscond",
    "correction": "correction corr trcorr correctionindicator tradecorrectionindicator",
}
FIELDS = tuple(_SYNONYMS)
_FIELD_OF = {name: field for field, names in _SYNONYMS.items() for name in names.split()}
# A time's header may go on to say its unit or zone: "time_ms", "Timestamp (UTC)".
_QUALIFIED = re.compile(r"(time|timestamp|datetime|ts|epoch|unix|date)(s|ms|us|ns|utc|gmt)")
# A number's header may end with its unit in brackets: "Price (USD)".
_UNIT = re.compile(r"[(\[][^(\[]*[)\]]\s*$")
_WITH_UNITS = ("price", "size", "bid", "ask")

Positions = dict[str, int]


def key(header: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold())


def field_of(header: str) -> str | None:
    name = key(header)
    qualified = None if name in _FIELD_OF else _QUALIFIED.fullmatch(name)
    return _FIELD_OF.get(qualified[1] if qualified else name)


def time_qualifier(header: str) -> str | None:
    """The unit (s, ms, us, ns) or the zone (UTC) that a time's header states."""
    qualified = _QUALIFIED.fullmatch(key(header).replace("gmttime", "timegmt"))
    if not qualified or key(header) == "times":
        return None
    return "UTC" if qualified[2] in ("utc", "gmt") else qualified[2]


def looks_like_header(cells: Sequence[str], chosen: Mapping[str, str | int]) -> bool:
    found = {field_of(cell) or field_of(_UNIT.sub("", cell)) for cell in cells}
    found |= {field for field, name in chosen.items() if has_column(name, cells)}
    return bool(found & {"time", "date"} and found & {"price", "bid"})


def has_column(column: str | int, names: Sequence[str]) -> bool:
    return _is_name(column) and key(str(column)) in map(key, names)


def _is_name(column: str | int) -> bool:
    return isinstance(column, str) and bool(key(column)) and not column.isdecimal()


def find_column(column: str | int, names: Sequence[str]) -> int | None:
    """The position of a column given by header or by number from 1."""
    text = str(column)
    for matches in (
        [i for i, name in enumerate(names) if name == column],
        [i for i, name in enumerate(names) if _is_name(column) and key(name) == key(text)],
    ):
        if len(matches) > 1:
            raise InputError(f"two columns are named {quoted(column)}; give its number instead")
        if matches:
            return matches[0]
    is_number = text.isdecimal() and len(text) < 6
    return int(text) - 1 if is_number and 1 <= int(text) <= len(names) else None


def choose_columns(
    names: Sequence[str], chosen: Mapping[str, str | int], known: Positions | None = None
) -> Positions:
    """Each field's position: as the user chose, else as a vendor's layout knows, else by header.

    An empty string in `chosen` means that the file has no such field.
    """
    positions: Positions = {}
    for field, column in chosen.items():
        if field not in FIELDS:
            raise InputError(f"--columns has no field {quoted(field)}; use {', '.join(FIELDS)}")
        if column != "":
            position = find_column(column, names)
            if position is None:
                raise InputError(f"no column {quoted(column)} for the {field}; {listed(names)}")
            positions[field] = position
    if known is not None:
        return {field: at for field, at in known.items() if field not in chosen} | positions
    taken = set(positions.values())
    for field in FIELDS:
        candidates = [i for i, n in enumerate(names) if field_of(n) == field and i not in taken]
        if not candidates and field in _WITH_UNITS:
            bare = [field_of(_UNIT.sub("", name)) for name in names]
            candidates = [i for i, found in enumerate(bare) if found == field and i not in taken]
        if field in chosen or not candidates:
            continue
        if len(candidates) > 1:
            first, second = (names[i] for i in candidates[:2])
            choice = first if key(first) != key(second) and key(first) == first else None
            raise InputError(
                f"both {quoted(first)} and {quoted(second)} could be the {field}; choose with "
                f"--columns {field}={choice or candidates[0] + 1}"
            )
        positions[field] = candidates[0]
    return positions


def check_complete(positions: Positions, names: Sequence[str]) -> Positions:
    """Refuse a choice with no time or no price. A lone date column is the time."""
    if "time" not in positions and "date" in positions:
        positions = {("time" if field == "date" else field): at for field, at in positions.items()}
    quoted_prices = "bid" in positions and "ask" in positions
    for field, present in (
        ("time", "time" in positions),
        ("price", "price" in positions or quoted_prices),
    ):
        if not present:
            raise InputError(
                f"no {field} column; {listed(names)}. Name it with --columns {field}=NAME"
            )
    return positions


def listed(names: Sequence[str]) -> str:
    if not any(names):
        return f"the file has {len(names)} columns and no header"
    shown = ", ".join(quoted(name, 30) for name in names[:20])
    return f"the columns are {shown}{', ...' if len(names) > 20 else ''}"
