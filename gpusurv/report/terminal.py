"""Tables and sentences for the terminal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from gpusurv.common.text import limits, number, printable, with_error
from gpusurv.report import words

if TYPE_CHECKING:
    from gpusurv.baseline.baseline import Baseline
    from gpusurv.baseline.diagnostics import Diagnostics
    from gpusurv.choosing.compare import Comparison
    from gpusurv.designs.streams import Designs
    from gpusurv.limits.calibration import Calibration
    from gpusurv.monitoring.backtest import Backtest
    from gpusurv.runs.checkup import Checkup

Row = Mapping[str, Any]
_BETWEEN_COLUMNS = "   "
_HEADINGS = {name: name.upper() for name in ("arl", "arl0", "arl1", "sdrl", "etd", "etde", "atfos")}


def console(*, stderr: bool = False) -> Console:
    found = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not found.is_terminal:
        found.width = 400  # A file or a pipe gets no broken cells.
    return found


def say(*lines: str, style: str = "") -> None:
    out = console()
    for line in lines:
        out.print(Text(printable(line), style=style), soft_wrap=True)


def table(rows: Iterable[Row], title: str = "") -> None:
    """A column `x_se`, or `se` after a column, is shown as that one's error. Empty columns go."""
    listed = [_with_errors(row) for row in rows]
    every = dict.fromkeys(name for row in listed for name in row)
    names = [name for name in every if any(row.get(name) for row in listed)]
    columns = [_Column(_heading(name), [row.get(name, "") for row in listed]) for name in names]
    if title:
        say(title, style="bold")
    out = console()
    if not _print_unfolded(columns, out):
        _print_folded(columns, out)
    say("")


def _heading(name: str) -> str:
    return printable(" ".join(_HEADINGS.get(word, word) for word in name.split("_")))


class _Column(NamedTuple):
    heading: str
    cells: list[str]

    @property
    def numeric(self) -> bool:
        return all(cell[:1] in "0123456789->" for cell in self.cells)

    def padded(self) -> list[str]:
        """The heading and the cells, all of one width."""
        texts = [self.heading, *self.cells]
        width = max(map(cell_len, texts))
        if self.numeric:
            return [" " * (width - cell_len(text)) + text for text in texts]
        return [text + " " * (width - cell_len(text)) for text in texts]


def _print_unfolded(columns: Sequence[_Column], out: Console) -> bool:
    """Prints a table that fits the screen, and says whether it did. It looks as Rich's does, which
    takes a fifth of a second for 400 rows."""
    if not columns or out.options.ascii_only or out.legacy_windows:
        return False
    padded = [column.padded() for column in columns]
    heading, *rows = map(_BETWEEN_COLUMNS.join, zip(*padded, strict=True))
    if cell_len(heading) > out.width:
        return False
    out.print(Text(heading, style="bold"), soft_wrap=True)
    print(
        "\n".join([box.SIMPLE_HEAD.head_row_horizontal * cell_len(heading), *rows]), file=out.file
    )
    return True


def _print_folded(columns: Sequence[_Column], out: Console) -> None:
    from rich.table import Table

    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in columns:
        shown.add_column(
            Text(column.heading), justify="right" if column.numeric else "left", overflow="fold"
        )
    for row in zip(*(column.cells for column in columns), strict=True):
        shown.add_row(*map(Text, row))
    out.print(shown)


def _with_errors(row: Row) -> dict[str, str]:
    cells, last = {}, ""
    for name, value in row.items():
        owner = last if name == "se" else name.removesuffix("_se")
        if owner != name and owner in row:
            cells[owner] = "" if row[owner] is None else with_error(row[owner], value)
        else:
            cells[name], last = limits(value) if name == "limits" else number(value), name
    return cells


def baseline_line(baseline: "Baseline") -> str:
    span = f"{baseline.history.dates[0]} to {baseline.history.dates[-1]}"
    if len(baseline.names) > 1:
        return f"Baselines for {len(baseline.names):,} {baseline.frequency} streams, {span}"
    fit = baseline.to_dict()
    family = fit["family"] + (f" (size {fit['size']:.4g})" if fit["family"] == "negbin" else "")
    return (
        f"Baseline for {fit['stream']}, {span}: {family}, {fit['terms']}; deviance "
        f"{fit['deviance']:,.1f} on {fit['degrees_of_freedom']:,} degrees of freedom, "
        f"residual autocorrelation {fit['autocorrelation']:.2f}"
    )


def baseline_report(baseline: "Baseline", diagnostics: "Diagnostics") -> None:
    fit = baseline.only
    say(baseline_line(baseline), "")
    table(
        {"term": name, "coefficient": value, "se": error}
        for name, value, error in zip(fit.terms.names, fit.coefficients, fit.errors, strict=True)
    )
    table(
        {"test": t.name, "statistic": t.statistic, "df": t.degrees_of_freedom, "p": number(t.p, 2)}
        for t in diagnostics.tests
    )
    say(fit.dependence.describe() + ".", *(own.describe() for own in baseline.set_aside), "")


def calibration(found: "Calibration") -> None:
    if found.baseline:
        say(baseline_line(found.baseline), "")
    table(
        [
            {
                "chart": found.chart.name,
                "limits": found.limits,
                "arl0": found.arl0,
                "se": found.arl0_se,
            }
        ]
    )
    if found.members:
        table(
            {
                "member": m.name,
                "limits": [m.limit],
                "own_arl0": m.arl0,
                "se": m.arl0_se,
                "signals first": f"{m.first:.1%}",
            }
            for m in found.members
        )
    say(*words.promise(found), *words.advice(found))
    say(words.source(found), style="dim")


def designs(found: "Designs") -> None:
    table(
        {
            "stream": name,
            "chart": one.chart.name,
            "limits": one.limits,
            "arl0": one.arl0,
            "se": one.arl0_se,
            "plausible_arl0": " to ".join(map(words.rough, one.arl0_range or ())),
            "smallest rise found": words.smallest_rise(one),
            "dependence": words.dependence_kind(one),
            "textbook_arl0": words.rough(one.textbook.arl0 or 0) if one.textbook else None,
            "early alarms": f"{one.probability:.1%} in {one.within}" if one.alarms_early else None,
        }
        for name, one in found.items()
    )
    if stretches := list(words.stretches(found)):
        table(stretches, "Stretches of the history that are not like today")
    say(*(f"No design for {name}: {reason}" for name, reason in found.skipped.items()))
    first = next(iter(found.values()))
    say(*words.promise_of_all(found))
    say(words.source(first), style="dim")


def backtest(found: "Backtest") -> None:
    if found.beside:
        table(
            {
                "chart": one.chart,
                "promised": round(one.promised, 1),
                "episodes": one.episodes,
                "alarms": one.observed,
                "injected found": f"{one.detected:.0%}",
                "in period": round(one.delay, 1),
                "by chance": f"{one.by_chance:.0%}",
            }
            for one in (found, *found.beside)
        )
        say(
            f"Real outbreaks are among the alarms. "
            f"Injected: {found.injected:,} with {found.outbreak}."
        )
        return
    table(found.to_dict()["windows"])
    low, high = found.interval
    say(
        f"{found.observed:,} alarms against {found.promised:,.1f} promised: "
        f"{found.ratio:.2f} times as many "
        f"(95% interval {low:.2f} to {high:.2f}). Real outbreaks are among them."
    )
    say(f"They make {found.episodes:,} episodes, {found.episode_ratio:.2f} times the promise.")
    if found.injected:
        delay = f", on average in period {found.delay:.1f}" if found.detected else ""
        say(
            f"Of {found.injected:,} injected outbreaks ({found.outbreak}), "
            f"{found.detected:.0%} raised an alarm{delay}; "
            f"{found.by_chance:.0%} of the same spans had one anyway."
        )


def _without_defaults(rows: Sequence[Row]) -> list[Row]:
    """Leaves out the columns that say nothing: no offset anywhere, no censored run, and so on."""
    usual = {"offset": 0, "censored": 0, "discarded": 0}
    if any(row.get(name) for row in rows for name in ("offset", "odds", "after", "change")):
        usual["shift"] = 1
    dull = {name for name, value in usual.items() if all(row.get(name) == value for row in rows)}
    return [{name: value for name, value in row.items() if name not in dull} for row in rows]


def run_lengths(rows: Sequence[Row], title: str) -> None:
    shown = []
    for row in map(dict, _without_defaults(rows)):
        if quantiles := row.pop("quantiles", None):
            row["middle 80%"] = f"{number(quantiles['0.1'])} to {number(quantiles['0.9'])}"
        if len(first := row.pop("first", ())) > 1:
            row["signals first"] = ", ".join(f"{share:.0%}" for share in first)
        shown.append(row)
    table(shown, title)


def comparison(found: "Comparison") -> None:
    """The charts get letters, since their names can be long."""
    letters = {name: chr(65 + n) if n < 26 else str(n + 1) for n, name in enumerate(found.charts)}
    table({" ": letters[row["chart"]], **row} for row in found.summary.to_dict("records"))
    table(_without_defaults(found.table.replace({"chart": letters}).to_dict("records")))
    if len(found.differences):
        differences = found.differences.replace({"chart": letters, "other": letters})
        table(
            differences.rename(columns={"other": "less"}).to_dict("records"), "Paired differences"
        )
    say(words.source(found), style="dim")


def checkups(found: Sequence["Checkup"]) -> None:
    verdicts = {True: "yes", False: "NO", None: None}
    table(
        {
            "backend": one.backend,
            "works": "yes" if one.works else "no",
            "known answers": verdicts[one.known_answers],
            "same digits as NumPy": verdicts[one.same_digits],
            "steps per second": words.rough(one.steps_per_second) if one.steps_per_second else None,
        }
        for one in found
    )
    say(*(f"{one.backend}: {one.problem}" for one in found if one.problem))
