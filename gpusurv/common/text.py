"""Numbers and lists in messages, and results that print as a few lines."""

import html
import math
import re
from collections.abc import Iterable
from typing import Any

from gpusurv.common import bounds


def printable(text: object) -> str:
    """With control characters spelled out, so that a name cannot move a terminal's cursor."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], str(text))


def number(value: Any, digits: int = 4) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(number(item, digits) for item in value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else printable(value)
    if not math.isfinite(value):
        return "" if math.isnan(value) else "> horizon"
    return f"{value:,.0f}" if abs(value) >= 10**digits or value % 1 == 0 else f"{value:.{digits}g}"


def rough(value: float) -> str:
    """To two significant digits."""
    return number(float(f"{value:.2g}"))


def limits(values: Any) -> str:
    """In full, since a rounded limit may lie on another step. A long list is shortened."""
    if len(values) > bounds.MEMBERS:
        return f"{limits(values[:3])}, ..., {limits(values[-1:])} ({len(values):,} periods)"
    return ", ".join(f"{value:.{8 if abs(value) < 1000 else 13}g}" for value in values)


def with_error(value: float, error: float | None) -> str:
    """To the second digit of the error."""
    if not error or not math.isfinite(error + value):
        return number(value, 6)
    places = min(max(1 - math.floor(math.log10(error)), 0), 6)
    return f"{value:,.{places}f} ± {error:,.{places}f}"


def some(items: Iterable[object], most: int = 15) -> str:
    """A list for a message."""
    listed = list(items)
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(map(str, listed[:most])) + more


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Result:
    """Prints as a title and a few labelled lines, and in a notebook as a table."""

    def _facts(self) -> tuple[str, dict[str, Any]]:
        raise NotImplementedError

    def _rows(self) -> tuple[str, dict[str, str]]:
        title, facts = self._facts()
        if getattr(self, "replications", None):
            own = vars(self)
            facts["simulation"] = (
                f"{own['replications']:,} replications, seed {own['seed']}, {own['backend']}"
            )
        return printable(title), {
            printable(k): number(v) for k, v in facts.items() if v is not None
        }

    def __repr__(self) -> str:
        title, rows = self._rows()
        width = max(map(len, rows), default=0)
        return "\n".join([title, *(f"  {name:>{width}}: {value}" for name, value in rows.items())])

    def _repr_html_(self) -> str:
        title, rows = self._rows()
        cells = (
            f"<tr><th>{html.escape(k)}</th><td>{html.escape(v)}</td></tr>" for k, v in rows.items()
        )
        return f"<table><caption>{html.escape(title)}</caption>{''.join(cells)}</table>"
