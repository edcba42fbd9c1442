"""A fit's estimates as a table, in text and in HTML."""

import html
import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from intertick.estimation.parameters import Params

_LONGEST_LISTED = 60
_HEADER = ("parameter", "estimate", "std error", "robust", "z", "p")


class Summary(NamedTuple):
    heading: list[str]  # the first line is the title
    rows: list[tuple[str, ...]]
    remarks: list[str]

    def text(self) -> str:
        rows = [_HEADER, *self.rows]
        width = max(len(row[0]) for row in rows)
        table = [
            (label.ljust(width) + "".join(f"{cell:>13}" for cell in cells)).rstrip()
            for label, *cells in rows
        ]
        parts = (self.heading, table, self.remarks)
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    def html(self) -> str:
        title, *facts = map(html.escape, self.heading)
        body = "".join(_html_row("td", row) for row in self.rows)
        remarks = "".join(f"<li>{html.escape(remark)}</li>" for remark in self.remarks)
        # The class keeps a notebook from reading a pair of dollar signs as maths.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{title}</strong><br>{'<br>'.join(facts)}</p>"
            f"<table><thead>{_html_row('th', _HEADER)}</thead><tbody>{body}</tbody></table>"
            f"{f'<ul>{remarks}</ul>' if remarks else ''}</div>"
        )


def estimate_rows(
    params: Params, std_errors: Params, robust_std_errors: Params, fixed: Collection[str]
) -> Iterator[tuple[str, ...]]:
    plain, robust = dict(elements(std_errors)), dict(elements(robust_std_errors))
    for name, value in params.items():
        listed = list(elements({name: value}))
        if len(listed) > _LONGEST_LISTED:
            yield (name, f"{len(listed)} values", "", "", "", "")
            continue
        for label, estimate in listed:
            error: Any = robust.get(label) or plain.get(label)
            known = all(isinstance(number, int | float) for number in (estimate, error))
            if name in fixed or not known or not error:
                yield (label, shown(estimate), "fixed" if name in fixed else "-", "", "", "")
                continue
            z = estimate / error
            cells = map(shown, (estimate, plain.get(label), robust.get(label)))
            yield (label, *cells, f"{z:.2f}", f"{math.erfc(abs(z) / 2**0.5):.3f}")


def elements(params: Params) -> Iterator[tuple[str, Any]]:
    """Each number, with a label such as "alpha[1]"."""
    for name, value in params.items():
        if isinstance(value, list | tuple):
            yield from elements({f"{name}[{i}]": item for i, item in enumerate(value, 1)})
        else:
            yield name, value


def shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {shown(item)}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(shown, value)) + "]"
    return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
