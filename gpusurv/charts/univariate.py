"""What the charts for one stream share: sides, and a warning limit."""

import dataclasses
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

from gpusurv.charts.base import Chart, PlainChart, Recursion
from gpusurv.charts.run_rule import RunRule
from gpusurv.common import checks
from gpusurv.common.errors import InputError
from gpusurv.models import Model, Stream


def only_stream(chart: Chart, model: Model) -> Stream:
    if model.streams > 1:
        raise InputError(
            f"{chart.kind} watches one stream, and there are {model.streams}; "
            "choose one, or use a chart for several"
        )
    return model.margins[0]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Univariate(PlainChart):
    side: str = "upper"
    warning: float | None = None
    run: int | None = None
    mixed_runs: bool | None = None  # Designs of format versions 1 and 2 were calibrated so.

    def __post_init__(self) -> None:
        super().__post_init__()
        side = "both" if self.side in ("two", "two-sided") else self.side
        self._set(side=checks.choice("side", side, ("upper", "lower", "both")))
        if self.mixed_runs is not None:
            self._set(mixed_runs=checks.flag("mixed_runs", self.mixed_runs) or None)
        if self.warning is None:
            if self.run is not None:
                raise InputError("run counts the periods above a warning limit: give warning= too")
            return
        self._set(
            warning=checks.real("warning", self.warning, least=-1e12, most=1e12),
            run=checks.whole("run", 2 if self.run is None else self.run, least=2, most=1_000_000),
        )
        if isinstance(self.limit, float) and self.warning >= self.limit:
            raise InputError(
                f"the warning limit ({self.warning:g}) must be below the limit ({self.limit:g})"
            )

    def to_dict(self) -> dict[str, Any]:
        """A stored two-sided run says which rule it has."""
        stored = super().to_dict()
        if self.side == "both" and self.warning is not None:
            stored["mixed_runs"] = bool(self.mixed_runs)
        return stored

    def with_parameter(self, name: str, values: Sequence[float]) -> Self:
        """A warning limit may come with its run."""
        if name == "warning" and len(values) == 2:
            return dataclasses.replace(self, warning=values[0], run=values[1])  # type: ignore[arg-type]
        return super().with_parameter(name, values)

    def bind(self, model: Model) -> Recursion:
        recursion = self.bind_stream(only_stream(self, model))
        if self.warning is None or self.run is None:
            return recursion
        each_side = self.side == "both" and not self.mixed_runs
        return RunRule(recursion, self.warning, self.run, each_side=each_side)

    @abstractmethod
    def bind_stream(self, model: Stream) -> Recursion: ...
