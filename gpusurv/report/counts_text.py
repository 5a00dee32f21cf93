"""What `inspect` prints of a file of counts."""

from typing import Any

from gpusurv.common.text import number, plural, some
from gpusurv.common.wording import option
from gpusurv.data import calendar
from gpusurv.data.counts import CountTable
from gpusurv.data.reports import COMPLETE
from gpusurv.report.terminal import say, table

_MOST_DELAYS = 12  # More rows than these are thinned out. The JSON has them all.


def _delays(rows: list[dict[str, Any]], found: CountTable) -> None:
    unit = calendar.UNIT[found.frequency]
    step = -(-len(rows) // _MOST_DELAYS)
    table(
        (
            {
                f"delay in {unit}": row["delay"],
                "all periods": f"{row['share']:.0%}",
                "last two years": f"{row['recent_share']:.0%}",
            }
            for row in rows
            if row["delay"] % step == 0 or row is rows[-1]
        ),
        "Share of the final count that is in",
    )
    say(
        f"The file stands on {found.reported_until}. A count is incomplete while it usually holds "
        f"under {COMPLETE:.0%} of what it will three months later, so "
        f"{option('incomplete', 'auto')} means the last "
        f"{plural(found.incomplete, unit.removesuffix('s'))}.",
        "",
    )


def counts(found: CountTable) -> None:
    summary = found.to_dict()
    say(
        f"{summary['periods']:,} {found.frequency} periods, "
        f"{summary['first']} to {summary['last']}",
        "",
    )
    table(
        {"stream": name, "total": total, "missing periods": summary["missing"][name]}
        for name, total in summary["streams"].items()
    )
    if summary.get("completeness"):
        _delays(summary["completeness"], found)
    if summary["reading"]:
        say("Read with " + "; ".join(f"{k} = {number(v)}" for k, v in summary["reading"].items()))
    uses: dict[str, list[str]] = {}
    for name, use in found.account.columns.items():
        uses.setdefault(use, []).append(name)
    rows = "; ".join(f"{count:,} {use}" for use, count in found.account.rows.items())
    say(f"Rows: {rows}.", "Columns:")
    say(*(f"  {some(names, 8)}: {use}" for use, names in uses.items()))
    say(*(f"- {note.text}" for note in found.notes))
