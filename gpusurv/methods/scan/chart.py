"""The scan as a chart: what the user says of it."""

import dataclasses
from typing import Any

from gpusurv.charts.base import Recursion, SingleChart
from gpusurv.common import checks
from gpusurv.common.errors import InputError
from gpusurv.common.wording import option
from gpusurv.models import Model


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Scan(SingleChart, kind="scan"):
    """A space-time scan: looks for neighbouring areas with more than their share of the cases.

    Each stream of the history is an area. A cluster is one alarm, which stays open and may grow. A
    rise everywhere is an alarm of the default chart on the stream "total". The promise counts both.
    It runs in `calibrate`, `monitor` and `backtest`.

    Parameters
    ----------
    places : path or table
        A row for each area: its name, and `x` and `y`, or `latitude` and `longitude`.
    neighbours : path, table or dict
        A row for each pair of areas that touch: `area` and `neighbour`. With both, these make the
        zones, and the places draw the map.

    Examples
    --------
    >>> counts = gs.simulate(gs.Independent([gs.Poisson(5)] * 4), 156, frequency="weekly")
    >>> places = {"area": list(counts), "x": [0, 1, 0, 1], "y": [0, 0, 1, 1]}
    >>> design = gs.calibrate(gs.Scan(places=places), counts[:130], arl0=52, precision=0.1)
    >>> "cluster" in gs.monitor(design, counts)
    True
    """

    estimated = ("places", "neighbours")  # Whole tables, which would swamp the chart's name.

    places: Any = None
    neighbours: Any = None

    def __post_init__(self) -> None:
        from gpusurv.methods.scan import places  # Commands that read no table start without pandas.

        super().__post_init__()
        if self.limit is not None:
            checks.real("the scan's limit", self.limit, above=0)
        if self.places is None and self.neighbours is None:
            raise InputError(
                "the scan needs to know where the areas are; "
                f"give {option('places')} or {option('neighbours')}"
            )
        if self.places is not None:
            self._set(places=places.read_places(self.places))
        if self.neighbours is not None:
            self._set(neighbours=places.read_neighbours(self.neighbours))

    def __repr__(self) -> str:
        tables = [
            f"{name}=<{len(rows) - 1:,} rows>"
            for name in self.estimated
            if (rows := getattr(self, name))
        ]
        return f"Scan({', '.join(tables)}, limit={self.limit})"

    @property
    def joint(self) -> bool:
        return True

    @property
    def unsettled(self) -> bool:
        return False

    def bind(self, model: Model) -> Recursion:
        raise InputError(
            "the scan runs alone and on a history of counts by area: "
            "in calibrate, monitor and backtest"
        )
