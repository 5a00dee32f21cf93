"""Holidays, from a country's calendar or a list of dates."""

import dataclasses
import functools
import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from gpusurv.common import checks, files
from gpusurv.common.errors import InputError
from gpusurv.data import calendar

_CODE = re.compile(r"([A-Za-z]{2,3})(?:[-_](\w[\w ]*))?")


@dataclasses.dataclass(frozen=True)
class Holidays:
    """One of `code` and `dates`. A listed holiday is named by its day of the year."""

    code: str | None = None
    dates: tuple[str, ...] = ()

    @classmethod
    def checked(cls, given: Any) -> "Holidays | None":
        if given is None or isinstance(given, Holidays):
            return given
        if isinstance(given, str) and _CODE.fullmatch(given) and not os.path.isfile(given):
            _country(given.upper(), 2000, 2000)
            return cls(given.upper())
        if isinstance(given, str | os.PathLike):
            given = _listed(given)
        listed = given if checks.is_sequence(given) or isinstance(given, dict) else [given]
        dates = sorted({str(calendar.as_date("each holiday", date)) for date in listed})
        if not dates:
            raise InputError("the list of holidays is empty")
        return cls(dates=tuple(dates))

    def between(self, first: np.datetime64, last: np.datetime64) -> dict[str, list[np.datetime64]]:
        """The dates of each holiday in those years."""
        if self.code:
            return _country(self.code, int(str(first)[:4]), int(str(last)[:4]))
        found: dict[str, list[np.datetime64]] = {}
        for date in self.dates:
            found.setdefault(date[5:], []).append(np.datetime64(date))
        return found

    def __str__(self) -> str:
        return f"the holidays of {self.code}" if self.code else f"{len(self.dates)} listed holidays"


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


@functools.lru_cache(maxsize=32)
def _country(code: str, first: int, last: int) -> dict[str, list[np.datetime64]]:
    import holidays

    country, _, region = code.replace("_", "-").partition("-")
    try:
        found = holidays.country_holidays(
            country, region or None, years=range(first, last + 1), language="en_US"
        )
    except NotImplementedError:
        known = holidays.list_supported_countries().get(country)
        raise InputError(
            f"there are no holidays for {code}; "
            + (
                f"the regions of {country} are {', '.join(known) or 'not listed'}"
                if known is not None
                else "give a country such as DE, a region such as GB-ENG, or a file of dates"
            )
        ) from None
    named: dict[str, list[np.datetime64]] = {}
    for date, name in sorted(found.items()):
        named.setdefault(re.split(r";| \(", name)[0], []).append(np.datetime64(date))
    return named
