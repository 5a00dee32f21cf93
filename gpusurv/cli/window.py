from typing import Annotated

import gpusurv as gs
from gpusurv.cli import groups
from gpusurv.cli.grouping import Texts, grouped, switch, text
from gpusurv.cli.reading import OptionalFiles, Reading, counts_of
from gpusurv.common.errors import InputError
from gpusurv.common.wording import option


@grouped
def command(
    *,
    counts: OptionalFiles = None,
    model: Annotated[Texts, text("In place of a file: sinusoidal:scenario=1.", "SPEC")] = None,
    windows: Annotated[str | None, text("The windows to try: 14,28,56.", "LIST")] = None,
    weekdays: Annotated[bool, switch("--weekdays", "With weekday terms.")] = False,
    log: Annotated[bool, switch("--log", "On ln(count + 1).")] = False,
    span: groups.Span,
    plot: groups.Plot = None,
    json: groups.Json = False,
    reading: Reading,
) -> None:
    """Choose the form and window of a sliding regression.

    \b
    Example:
      gpusurv window counts.csv --until 2024-12-31 --plot errors.png
    """
    from gpusurv.baseline.fit import Fitting
    from gpusurv.cli import inputs, outputs, syntax
    from gpusurv.report import terminal

    if (counts is None) == (not model):
        raise InputError(f"give a file of counts or a {option('model')}, but not both")
    source: object = inputs.model_of(model)
    if counts is not None:
        source = Fitting(**span.given()).history(counts_of(counts, reading, several=True))[0]
    tried = None if windows is None else syntax.flat_values(windows)
    found = gs.choose_window(source, windows=tried, weekdays=weekdays, log=log)
    outputs.write_plot(plot, found)
    if json:
        outputs.print_json(found.to_dict())
        return
    terminal.table(found.to_dict()["errors"], "Mean squared forecast error")
    keywords = [f"window={found.window}", f"form={found.form}"]
    if weekdays:
        keywords.append("weekdays=true")
    if log:
        keywords.append("log=true")
    terminal.say(f"Use {option('adaptive', ','.join(keywords))}")
