"""The HTML report, from Python."""

from typing import Any

from gpusurv.common import files
from gpusurv.designs.streams import Design, histories
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.monitor import announcing, run
from gpusurv.report.html import page


def write_report(
    design: Design | files.PathLike,
    counts: Any,
    path: files.PathLike,
    *,
    title: str | None = None,
    seen: files.PathLike | None = None,
    **keywords: Any,
) -> None:
    """Monitor, and write one self-contained HTML page.

    `title` heads the page. `seen` and the other keywords are those of `monitor`.

    Examples
    --------
    >>> baseline = gs.fit_baseline(gs.example_path(), until="2024-12-31")
    >>> design = gs.calibrate(gs.Cusum(), baseline, arl0=260, precision=0.02)
    >>> gs.write_report(design, gs.example_path(), "report.html")
    """
    controls = {name: keywords.pop(name) for name in Controls.__annotations__ if name in keywords}
    read = getattr(counts, "attrs", {}).get("gpusurv")
    files.check_outputs(
        [path, seen], [design, counts, read.paths if read else None, *histories(design)]
    )
    with announcing(run(design, counts, Controls(**controls), keywords), seen) as found:
        files.write_output(path, page(found, title))
