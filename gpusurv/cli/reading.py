"""The options that say how to read a file of counts."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from gpusurv.cli.grouping import Group, Texts, switch, text
from gpusurv.common.errors import InputError
from gpusurv.common.wording import option

_FILES_HELP = "CSV, TSV, Excel or Parquet, or - for standard input. Several files are joined."
Files = Annotated[list[Path], Argument(help=_FILES_HELP, metavar="COUNTS...", show_default=False)]
OptionalFiles = Annotated[
    list[Path] | None, Argument(help=_FILES_HELP, metavar="[COUNTS]...", show_default=False)
]


@dataclasses.dataclass
class Reading(Group):
    date: Annotated[
        Texts, text("The date column. Repeat for year, week, month or day.", "COLUMN")
    ] = None
    reported: Annotated[
        str | None, text("The column with each row's date of report.", "COLUMN")
    ] = None
    count: Annotated[Texts, text("A count column. Repeatable; * is a wildcard.", "COLUMN")] = None
    by: Annotated[Texts, text("A column whose labels name the streams.", "COLUMN")] = None
    where: Annotated[Texts, text("Keep only these rows; != leaves them out.", "COLUMN=VALUE")] = (
        None
    )
    population: Annotated[str | None, text("A column or a number: fit the rate.", "COLUMN")] = None
    covariate: Annotated[Texts, text("A further term of the baseline. Repeatable.", "COLUMN")] = (
        None
    )
    sheet: Annotated[Texts, text("A workbook's sheet. Repeatable; * is a wildcard.", "NAME")] = None
    cumulative: Annotated[bool | None, switch("--cumulative", "The counts are running totals.")] = (
        None
    )
    line_list: Annotated[bool | None, switch("--line-list", "Each row is one case.")] = None
    frequency: Annotated[str | None, text("Add days up to weekly or monthly.")] = None
    date_order: Annotated[str | None, text("dmy, mdy or ymd, where the file leaves it open.")] = (
        None
    )
    weeks: Annotated[str | None, text("iso, mmwr, consecutive or season.")] = None
    year: Annotated[int | None, text("The first year, for dates that have none.", "N")] = None
    year_start: Annotated[
        str | None, text("When a fiscal year or season begins: apr, 40, last-oct.")
    ] = None
    origin: Annotated[
        str | None, text("What day numbers count from: excel, sas, stata, r or a date.")
    ] = None
    thousands: Annotated[str | None, text("The thousands mark: a comma, a point or none.")] = None
    encoding: Annotated[str | None, text("Such as cp1252.")] = None
    separator: Annotated[str | None, text("One character, or tab.")] = None
    treat: Annotated[
        Texts, text("Change a rule, as in absent=zero or suppressed=middle.", "KIND=RULE")
    ] = None

    def given(self) -> dict[str, Any]:
        given = super().given()
        if "covariate" in given:
            given["covariates"] = given.pop("covariate")
        if self.population is not None and self.population.replace(".", "", 1).isdecimal():
            given["population"] = float(self.population)
        return given


def counts_of(paths: Path | Sequence[Path], reading: Reading, *, several: bool) -> Any:
    """Columns that were not named are not taken as streams, unless several are expected."""
    from gpusurv.common.text import some
    from gpusurv.data.read import load

    table = load(paths, reading.given())
    if table.guessed and not several:
        named = paths if isinstance(paths, Path) else some(paths, 3)
        raise InputError(
            f"{named} has several columns of numbers ({some(table.names, 8)}); "
            f"choose with {option('count')}, or take them all with {option('count', '*')}"
        )
    return table
