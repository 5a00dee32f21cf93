"""Holidays, from a country's calendar or a list of dates."""

import dataclasses
import difflib
import functools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gpusurv.common import checks, files
from gpusurv.common.errors import InputError
from gpusurv.data import calendar

Named = dict[str, list[np.datetime64]]  # The dates of each holiday.

# A country, and perhaps a region. Longer words are taken too, so that a name gets its code offered.
_CODE = re.compile(r"([^\W\d_][^\W\d_ ]*(?: [^\W\d_]+)*)(?:[-_](\w[\w '-]*))?")
# A design keeps its country's holidays for so many years after its history. It is meant for one.
_YEARS_KEPT = 10


@dataclasses.dataclass(frozen=True)
class Holidays:
    """One of `code` and `dates`. A listed holiday is named by its day of the year."""

    code: str | None = None
    dates: tuple[str, ...] = ()
    # The country's holidays as a design file keeps them. The `holidays` library renames and
    # corrects them between versions, and a design must mean the same under any.
    kept: tuple[tuple[str, tuple[str, ...]], ...] = dataclasses.field(default=(), compare=False)

    @classmethod
    def checked(cls, given: Any) -> "Holidays | None":
        if given is None or isinstance(given, Holidays):
            return given
        if isinstance(given, str) and _CODE.fullmatch(given) and not os.path.isfile(given):
            return cls(_spelled(given))
        if isinstance(given, str | os.PathLike):
            given = _listed(given)
        listed = given if checks.is_sequence(given) or isinstance(given, dict) else [given]
        dates = sorted({str(calendar.as_date("each holiday", date)) for date in listed})
        if not dates:
            raise InputError("the list of holidays is empty")
        return cls(dates=tuple(dates))

    def keeping(self, named: Mapping[str, Sequence[Any]]) -> "Holidays":
        kept = tuple((name, tuple(map(str, days))) for name, days in named.items())
        return dataclasses.replace(self, kept=kept)

    def to_keep(self, first: np.datetime64, last: np.datetime64) -> dict[str, Sequence[str]]:
        """For the design of a history that runs from `first` to `last`."""
        if self.kept or not self.code:
            return dict(self.kept)
        named = _country(self.code, _year(first) - 1, _year(last) + _YEARS_KEPT)
        return {name: list(map(str, days)) for name, days in named.items()}

    @property
    def last(self) -> str | None:
        """The last date that is known. None if there is no end."""
        return max([*self.dates, *(day for _, days in self.kept for day in days)], default=None)

    def between(self, first: np.datetime64, last: np.datetime64) -> Named:
        """The dates of each holiday in those years, and perhaps in others."""
        if self.kept:
            return {name: [np.datetime64(day) for day in days] for name, days in self.kept}
        if self.code:
            return _country(self.code, _year(first), _year(last))
        found: Named = {}
        for date in self.dates:
            _, _, day_of_the_year = date.partition("-")
            found.setdefault(day_of_the_year, []).append(np.datetime64(date))
        return found

    def __str__(self) -> str:
        return f"the holidays of {self.code}" if self.code else f"{len(self.dates)} listed holidays"


def _year(day: np.datetime64) -> int:
    return int(str(day.astype("M8[Y]")))


def _listed(path: files.PathLike) -> Iterable[str]:
    """A date on each line, in any column. Only the first line may have none."""
    lines = files.read_bytes(path).decode("utf-8-sig", errors="replace").splitlines()
    for number, line in enumerate(lines, 1):
        if found := re.findall(r"\d{4}-\d\d-\d\d", line):
            yield from found
        elif (
            line.strip(" ,;\t")
            and not line.startswith("#")
            and (number > 1 or re.search(r"\d", line))
        ):
            raise InputError(f"line {number} of {path} has no date such as 2024-12-25")


def _nearest(word: str, known: Mapping[str, str]) -> str:
    """`known` gives the code for each way to write it, in lower case."""
    close = difflib.get_close_matches(word.casefold(), known, n=1)
    return f" (did you mean {known[close[0]]}?)" if close else ""


@functools.lru_cache(maxsize=32)
def _spelled(code: str) -> str:
    """As the library spells it. Any letter case is taken, and a region's full name."""
    import holidays
    from holidays.registry import COUNTRIES

    country, _, region = code.replace("_", "-").partition("-")
    try:
        known = holidays.country_holidays(country.upper())
    except NotImplementedError:
        codes = {way.casefold(): two for name, two, *_ in COUNTRIES.values() for way in (name, two)}
        raise InputError(
            f"there are no holidays for {code}{_nearest(country.replace(' ', ''), codes)}; "
            "give a country such as DE, a region such as GB-ENG, or a file of dates"
        ) from None
    if not region:
        return country.upper()
    aliases = {**{own: own for own in known.subdivisions}, **known.subdivisions_aliases}
    regions = {way.casefold(): f"{country.upper()}-{own}" for way, own in aliases.items()}
    if region.casefold() not in regions:
        raise InputError(
            f"there are no holidays for {code}{_nearest(region, regions)}; the regions of "
            f"{country.upper()} are {', '.join(known.subdivisions) or 'not listed'}"
        )
    return regions[region.casefold()]


@functools.lru_cache(maxsize=32)
def _country(code: str, first: int, last: int) -> Named:
    import holidays

    country, _, region = _spelled(code).partition("-")
    found = holidays.country_holidays(
        country, region or None, years=range(first, last + 1), language="en_US"
    )
    named: Named = {}
    for date, names in sorted(found.items()):
        first_name, *_ = re.split(r";| \(", names)  # Without "(observed)" and the like.
        named.setdefault(first_name, []).append(np.datetime64(date))
    return named
