"""The design for the areas: from a history of counts to all that the step needs, and its limit."""

import dataclasses
import functools
import math
from typing import Any, Self

import numpy as np

from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.data import calendar
from gpusurv.methods.scan import check, history, limit
from gpusurv.methods.scan.process import Process
from gpusurv.methods.scan.simulation import Exceedances, Scenario, simulate
from gpusurv.methods.scan.step import PACES, Dispersions, Sharing
from gpusurv.methods.scan.zones import Zones
from gpusurv.runs.options import Simulation

# The history leaves the true rate uncertain by tens of percent, so more precision would be wasted.
PRECISION, _ROUGHEST = 0.03, 0.1
# By default a simulation ends after so many periods, unless it would then see too few alarms.
_ENOUGH_PERIODS, _FEWEST_ALARMS = 120_000, 100
# The errors of the histories that are drawn average out over their areas. In all they have this
# many areas over the precision: 1,200 by default.
_AREAS_FOR_PRECISION_1 = 36
_HISTORIES = (2, 24)  # The least, and the most.
_LEAST_LINEAR = 2.0  # The shares learn from counts as if these were at least so overdispersed.
_STORED_DECIMALS = 6  # A design holds its tables as its file does, so both give the same alarms.
# The single numbers in that file, each with its check and its least value.
_NUMBERS: dict[str, tuple[Any, float]] = {
    "warm_up": (checks.whole, 0),
    "limit": (checks.real, limit.LEAST_LIMIT),
    "simulated_limit": (checks.real, limit.LEAST_LIMIT),
    "rate": (checks.real, 0),
    "relative_error": (checks.real, 0),
    "checked_on": (checks.real, 0),
    "runs": (checks.whole, 1),
}


@dataclasses.dataclass(frozen=True, eq=False)
class AreaDesign:
    sharing: Sharing
    warm_up: int  # The history's first periods, which give `weights`.
    weights: Floats  # [area]
    dispersions: Dispersions
    limit: float
    simulated_limit: float
    rate: float  # Of false alarms, a period.
    relative_error: float  # Of that rate, from the simulation.
    checked_on: float  # The history's clusters on which the limit rests, or 0.
    runs: int

    def to_dict(self) -> dict[str, Any]:
        return {
            **{name: getattr(self, name) for name in _NUMBERS},
            "variance": [self.sharing.linear, self.sharing.quadratic],
            "weights": self.weights.tolist(),
            "flat": self.dispersions.flat.T.tolist(),
            "slope": self.dispersions.slope.T.tolist(),
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any], zones: Zones, frequency: str) -> Self:
        def table(name: str, shape: tuple[int, ...], least: float) -> Floats:
            values = np.array(stored.get(name), dtype=float)
            if values.shape != shape or not (np.isfinite(values) & (values >= least)).all():
                raise InputError(f"the scan's table {name!r} does not fit its areas")
            return values

        pace, least = PACES[frequency], 10.0**-_STORED_DECIMALS
        shape = len(pace.windows), len(zones)
        numbers: dict[str, Any] = {
            name: check_number(f"the scan's {name}", stored.get(name), least=bound)
            for name, (check_number, bound) in _NUMBERS.items()
        }
        return cls(
            sharing=Sharing(pace, *table("variance", (2,), 0).tolist()),
            weights=table("weights", (zones.areas,), least),
            dispersions=Dispersions(table("flat", shape, least).T, table("slope", shape, 0).T),
            **numbers,
        )


def design_areas(
    counts: Floats, zones: Zones, frequency: str, rate: float, sim: Simulation, alike: int = 1
) -> AreaDesign:
    """`counts` is [period, area], with NaN for what is missing or left out. The errors of so many
    `alike` designs average out, as in a backtest, so each needs less precision."""
    year, process = calendar.YEAR[frequency], Process.fit(counts)
    sharing = Sharing(PACES[frequency], max(process.linear, _LEAST_LINEAR), process.whole_quadratic)
    warm_up = history.warm_up(len(counts), year)
    weights = history.first_weights(counts, warm_up).round(_STORED_DECIMALS)
    judged = counts[warm_up:]
    (fit,), _ = history.fit_dispersions(zones, sharing, weights[:, None], judged[..., None])

    sim = sim.by_default(min(PRECISION * math.sqrt(alike), _ROUGHEST))
    periods = sim.size() / rate  # A replication is a run length, so each has a false alarm.
    if not sim.chosen:
        periods = min(periods, max(_ENOUGH_PERIODS, _FEWEST_ALARMS / rate))
    histories = round(_AREAS_FOR_PRECISION_1 * math.sqrt(sim.size()) / zones.areas)
    histories = int(np.clip(histories, *_HISTORIES))
    scenarios = limit.drawn_scenarios(
        zones, sharing, process, count=histories, warm_up=warm_up, seed=sim.seed
    )
    reported = int((~np.isnan(judged)).any(axis=1).sum())
    deepest = check.DEEPER * max(rate, check.FEWEST_CLUSTERS / reported)
    simulated = limit.simulate_alarms(scenarios, functools.partial(_run, sim), deepest, periods)
    past = check.PastAlarms(zones, sharing, fit, weights, judged, simulated.least)
    checked, clusters = check.checked_limit(past, simulated, rate)
    by_model = simulated.limit_for(rate)
    return AreaDesign(
        sharing=sharing,
        warm_up=warm_up,
        weights=weights,
        dispersions=Dispersions(*(own.round(_STORED_DECIMALS) for own in fit.dispersions())),
        limit=checked,
        simulated_limit=by_model,
        rate=max(simulated.rate(by_model), 1 / simulated.periods),
        relative_error=simulated.relative_error(by_model),
        checked_on=clusters,
        runs=simulated.runs,
    )


def _run(sim: Simulation, scenario: Scenario, runs: int) -> Exceedances:
    workers = sim.engine.workers(runs * scenario.cost)
    return simulate(scenario, 0, runs, workers, functools.partial(sim.engine.report, "scanning"))
