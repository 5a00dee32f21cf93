import sys
from pathlib import Path
from typing import Annotated

from typer import Option

import gpusurv as gs
from gpusurv.cli import groups
from gpusurv.cli.grouping import Texts, grouped, text
from gpusurv.common.errors import InputError


@grouped
def command(
    model: Annotated[
        Texts, text("Such as sinusoidal:scenario=4. Repeat for independent streams.", "SPEC")
    ] = None,
    periods: Annotated[int, Option(metavar="N", help="How many.")] = 730,
    outbreak: Annotated[str | None, text("Such as peak=9,duration=5.", "SPEC")] = None,
    at: Annotated[str | None, text("The periods, from 0, on which it begins.", "LIST")] = None,
    start: Annotated[str, Option(metavar="DATE", help="The first period.")] = "2020-01-06",
    frequency: Annotated[str | None, text("daily, weekly or monthly.")] = None,
    seed: Annotated[int, Option(metavar="N", help="Another seed gives other counts.")] = 1,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE", help="By default, standard output.")
    ] = None,
    study: groups.Study = None,
) -> None:
    """Write synthetic counts, with outbreaks labelled.

    \b
    Example:
      gpusurv simulate --model sinusoidal:scenario=4 --outbreak peak=22.5,duration=7 -o made.csv
    """
    from gpusurv.cli import inputs, outputs, syntax
    from gpusurv.report.export import to_csv

    drawn = inputs.model_of(model)
    if drawn is None:
        raise InputError("give a --model to draw from, such as poisson:mean=4")
    frame = gs.simulate(
        drawn,
        periods,
        outbreak=None if outbreak is None else inputs.outbreak_of(outbreak),
        at=None if at is None else syntax.flat_values(at),
        start=start,
        frequency=frequency,
        seed=seed,
    ).reset_index()
    if output:
        outputs.write_csv(output, frame)
    else:
        sys.stdout.buffer.write(to_csv(frame))
