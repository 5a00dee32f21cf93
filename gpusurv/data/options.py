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
    "weekday": ("error", "nearest", "skip"),
    "unlabelled": ("keep", "skip", "error"),
    "total": ("skip", "keep"),
}

_ORIGINS = {"excel": "1899-12-30", "sas": "1960-01-01", "stata": "1960-01-01", "r": "1970-01-01"}

YEARS = range(1800, 2201)  # A number outside these is no year.
_FIRST_CHECKED_FORMAT = 3  # Of design files. Earlier ones were made by a reader that checked less.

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
    sheet: Names | None
    cumulative: bool | None
    line_list: bool | None
    frequency: str | None
    date_order: str | None
    weeks: str | None
    year: int | None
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
    sheet: tuple[str, ...] = ()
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
    year: int | None = None
    # The rest are no options. They are what a history showed, and a short file may not.
    week_ending: bool = False  # Each date is its week's last day.
    weeks_restart_from: int | None = None  # The first year, if weeks start again each January.
    # From a design of format 1 or 2, whose later files must be read as its history was.
    as_before: bool = False

    @classmethod
    def of_design(cls, stored: Mapping[str, Any], version: int) -> "Reading":
        reading = cls().updated(stored)
        if version >= _FIRST_CHECKED_FORMAT:
            return reading
        count = () if reading.line_list else reading.count  # Rows were counted, whatever it said.
        return dataclasses.replace(reading, count=count, as_before=True)

    def updated(self, options: Mapping[str, Any]) -> "Reading":
        """With the options that are given in place of these. Rules add to those there are."""
        given = {}
        for name in given_in(options):
            if name not in vars(self):
                checks.choice("keyword", name, ReadOptions.__annotations__)
            given[name] = _checked(name, options[name])
        newest_first = reversed(self.treat + given.get("treat", ()))
        given["treat"] = tuple(reversed(dict.fromkeys(newest_first)))
        return dataclasses.replace(self, **given)

    @property
    def lists_arrivals(self) -> bool:
        """Whether each row adds what came in, so that a period with no row has had no case."""
        return self.line_list or (self.reported is not None and self.rule("duplicate") == "sum")

    def rule(self, kind: str) -> str:
        chosen = dict(pair.split("=", 1) for pair in self.treat)
        if kind in chosen:
            return chosen[kind]
        if kind == "absent" and self.lists_arrivals:
            return "zero"
        return self.rule("misdated") if kind == "weekday" else RULES[kind][0]

    def to_dict(self) -> dict[str, Any]:
        found = {name: value for name, value in vars(self).items() if value}
        if len(self.sheet) == 1:
            found["sheet"] = self.sheet[0]
        return found


def given_in(options: Mapping[str, Any]) -> list[str]:
    return [
        name
        for name, value in options.items()
        if value is not None and not (isinstance(value, list | tuple) and not value)
    ]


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
    "weeks": ("iso", "mmwr", "consecutive", "season"),
    "thousands": (",", ".", "none"),
}


def _checked(name: str, value: Any) -> Any:
    if name in ("date", "count", "by", "covariates", "sheet"):
        return _names(name, value)
    if name == "where":
        return _pairs(name, value, "Region=North or Age!=Total")
    if name == "treat":
        pairs = tuple(pair.lower() for pair in _pairs(name, value, "absent=zero"))
        for kind, rule in (pair.split("=", 1) for pair in pairs):
            checks.choice(
                f"rule for {kind}", rule, RULES[checks.choice("kind to treat", kind, RULES)]
            )
        return pairs
    if name in ("cumulative", "line_list", "week_ending", "as_before"):
        return checks.flag(argument(name), value)
    if name in ("year", "weeks_restart_from"):
        return checks.whole(argument(name), value, least=YEARS.start, most=YEARS.stop - 1)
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
