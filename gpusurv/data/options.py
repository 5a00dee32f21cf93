"""How a file is to be read. A design file keeps these, so `monitor` needs none of them again."""

import dataclasses
import datetime
import json
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from gpusurv.common import checks
from gpusurv.common.errors import InputError
from gpusurv.common.wording import argument, on_the_command_line, option
from gpusurv.data import months
from gpusurv.data.calendar import FREQUENCIES

# For each kind of irregular entry, the rules that can be chosen. The first is the default.
RULES = {
    "absent": ("missing", "zero", "error"),
    "blank": ("missing", "zero", "error"),
    "na": ("missing", "zero", "error"),
    "x": ("missing", "zero", "error"),
    "dash": ("missing", "zero", "error"),
    "suppressed": ("missing", "zero", "middle", "top", "error"),
    "word": ("error", "missing", "zero"),
    "negative": ("missing", "zero", "error"),
    "fraction": ("error", "round", "keep", "missing"),
    "duplicate": ("error", "sum", "first", "last"),
    "misdated": ("error", "skip"),
    "unlabelled": ("keep", "skip", "error"),
    "total": ("skip", "keep"),
}

_ORIGINS = {"excel": "1899-12-30", "sas": "1960-01-01", "stata": "1960-01-01", "r": "1970-01-01"}

Names = str | Sequence[str]


class ReadOptions(TypedDict, total=False):
    """See `read_counts`."""

    date: Names | None
    reported: str | None
    count: Names | None
    by: Names | None
    where: Names | Mapping[str, Any] | None
    population: str | float | None
    covariates: Names | None
    sheet: str | None
    cumulative: bool | None
    line_list: bool | None
    frequency: str | None
    date_order: str | None
    weeks: str | None
    year_start: str | int | None
    origin: str | None
    thousands: str | None
    encoding: str | None
    separator: str | None
    treat: Names | Mapping[str, str] | None


def _names(name: str, value: Any) -> tuple[str, ...]:
    items = list(value) if checks.is_sequence(value) else [value]
    if not all(isinstance(item, str | int) for item in items):
        raise InputError(f"{argument(name)} takes a name or a list of names, not {value!r}")
    return tuple(dict.fromkeys(map(str, items)))


def _pairs(name: str, value: Any, example: str) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        value = [
            f"{key}={item}"
            for key, items in value.items()
            for item in (items if checks.is_sequence(items) else [items])
        ]
    pairs = _names(name, value)
    for pair in pairs:
        if "=" not in pair:
            raise InputError(f"{argument(name)} takes something like {example}, not {pair!r}")
    return pairs


@dataclasses.dataclass(frozen=True)
class Reading:
    date: tuple[str, ...] = ()
    count: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    population: str | float | None = None
    covariates: tuple[str, ...] = ()
    sheet: str | None = None
    cumulative: bool = False
    line_list: bool = False
    frequency: str | None = None
    date_order: str | None = None
    weeks: str | None = None
    year_start: str | None = None
    origin: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    separator: str | None = None
    treat: tuple[str, ...] = ()
    reported: str | None = None

    def updated(self, options: Mapping[str, Any]) -> "Reading":
        """With the options that are given in place of these. Rules add to those there are."""
        given = {
            checks.choice("keyword", name, ReadOptions.__annotations__): _checked(name, value)
            for name, value in options.items()
            if value is not None and not (isinstance(value, list | tuple) and not value)
        }
        given["treat"] = tuple(dict.fromkeys(reversed(self.treat + given.get("treat", ()))))[::-1]
        return dataclasses.replace(self, **given)

    @property
    def lists_arrivals(self) -> bool:
        """Whether each row adds what came in, so that a period with no row has had no case."""
        return self.line_list or (self.reported is not None and self.rule("duplicate") == "sum")

    def rule(self, kind: str) -> str:
        chosen = dict(pair.split("=", 1) for pair in self.treat)
        default = "zero" if kind == "absent" and self.lists_arrivals else RULES[kind][0]
        return chosen.get(kind, default)

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in dataclasses.asdict(self).items() if value}


def repeated_option(name: str, values: Sequence[str]) -> str:
    """An option that is given several values: `--by a --by b`, or `by=["a", "b"]` in Python."""
    if on_the_command_line() or len(values) == 1:
        return " ".join(option(name, value) for value in values)
    return f"{name}={json.dumps(list(values), ensure_ascii=False)}"


def day_zero(origin: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(_ORIGINS.get(origin, origin))
    except ValueError:
        raise InputError(
            f"{argument('origin')} takes {', '.join(_ORIGINS)} or the date of day 0, not {origin!r}"
        ) from None


def year_start(text: str) -> tuple[int, bool]:
    """The month or week in which a year begins, and whether that is in the calendar year before."""
    number = months.number(text.removeprefix("last-"))
    if number is None or not 1 <= number <= 53:
        raise InputError(
            f"{argument('year_start')} takes a month or a week, such as apr, 40 or last-oct, "
            f"not {text!r}"
        )
    return number, text.startswith("last-")


_CHOICES = {
    "frequency": FREQUENCIES,
    "date_order": ("dmy", "mdy", "ymd"),
    "weeks": ("iso", "mmwr", "consecutive"),
    "thousands": (",", ".", "none"),
}


def _checked(name: str, value: Any) -> Any:
    if name in ("date", "count", "by", "covariates"):
        return _names(name, value)
    if name == "where":
        return _pairs(name, value, "Region=North")
    if name == "treat":
        pairs = tuple(pair.lower() for pair in _pairs(name, value, "absent=zero"))
        for kind, rule in (pair.split("=", 1) for pair in pairs):
            checks.choice(
                f"rule for {kind}", rule, RULES[checks.choice("kind to treat", kind, RULES)]
            )
        return pairs
    if name in ("cumulative", "line_list"):
        return checks.flag(argument(name), value)
    if name in _CHOICES:
        return checks.choice(argument(name), str(value).lower(), _CHOICES[name])
    if name == "population" and not isinstance(value, str):
        return checks.real(argument(name), value, above=0)
    if name == "origin":
        value = str(value).lower()
        day_zero(value)
    if name == "year_start":
        value = str(value).lower()
        year_start(value)
    if name == "separator":
        value = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(value), str(value))
        if len(value) != 1 or value in '"\r\n':
            raise InputError(
                f"{argument('separator')} must be one character, or tab or space, not {value!r}"
            )
    return str(value)
