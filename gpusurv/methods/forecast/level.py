"""How fast the forecast should follow the counts, and how widely they scatter around it.

The best of the rival settings says the first, and its errors give the second.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv.charts.operations import NUMPY
from gpusurv.common.arrays import Floats
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.episodes import AlarmRules, ForecastFollower
from gpusurv.methods.forecast.rivals import StreamHistory, best_rivals
from gpusurv.methods.forecast.spread import fit_spreads
from gpusurv.methods.forecast.step import Observation, WithUsual
from gpusurv.methods.loop import Schedule
from gpusurv.numerics import rows


@dataclasses.dataclass(frozen=True)
class Estimates:
    parameters: dict[str, Any]  # Keywords of `Forecast`.
    season: int  # The row of seasonal means that forecast best.
    statistics: Floats  # The chart's own over the history, and NaN where it judged nothing.


def independent_slow_scale(pace: const.Pace) -> float:
    """The slow average's standard deviation if the errors are independent."""
    return (pace.slow_rate / (2 - pace.slow_rate)) ** 0.5


def _slow_scales(averages: Floats, year: int) -> tuple[Floats, Floats]:
    """Each stream's slow average's centre and standard deviation, from its quantiles in the
    history. They are never below what independent errors would give."""
    below, centre, above, two_above = rows.quantiles(averages, 0.16, 0.5, 0.84, 0.975)
    scale = np.max([above - centre, centre - below, (two_above - centre) / 2], axis=0)
    return np.maximum(centre, 0), np.maximum(scale, independent_slow_scale(const.PACES[year]))


def _spreads(histories: Sequence[StreamHistory], forecasts: Floats) -> tuple[Floats, Floats]:
    """`fit_spreads` for the histories of each length, from their [stream, period] of forecasts."""
    lengths = np.array([len(one.counts) for one in histories])
    dispersions, spreads = np.empty((len(lengths), 3)), np.empty((len(lengths), 4))
    for length in set(lengths.tolist()):
        alike = lengths == length
        own = list(itertools.compress(histories, alike))
        counts = np.array([np.where(one.judged, one.counts, np.nan) for one in own])
        dispersions[alike], spreads[alike] = fit_spreads(
            counts, forecasts[alike, :length], np.array([one.waves for one in own])
        )
    return dispersions, spreads


def _side_by_side(series: Sequence[Floats], filler: float) -> Floats:
    """[period, stream, ...], from each stream's [period, ...]."""
    table = np.full((max(map(len, series)), len(series), *series[0].shape[1:]), filler, dtype=float)
    for stream, own in enumerate(series):
        table[: len(own), stream] = own
    return table


def estimate(histories: Sequence[StreamHistory]) -> list[Estimates]:
    """For streams with equally many rival seasons. Shorter ones get missing counts at their end."""
    year = histories[0].year
    counts = _side_by_side([one.counts for one in histories], np.nan)
    seasons = _side_by_side([one.seasons.T for one in histories], 1)
    best = best_rivals(histories, counts, seasons)
    coefficients, spreads = _spreads(histories, best.forecasts)
    dispersions = [one.dispersion(*own) for one, own in zip(histories, coefficients, strict=True)]

    chart = WithUsual(
        year,
        margin=np.inf,
        floored=False,
        discount=in_lanes(best.discount),
        anchor=in_lanes(best.anchor),
        variance=in_lanes(dispersions),
        level=in_lanes(best.first_level),
        level_years=const.FIRST_LEVEL_YEARS,
    )
    factors = [np.exp(one.waves @ own) for one, own in zip(histories, spreads, strict=True)]
    means = seasons[:, np.arange(len(histories)), best.season]
    x = Observation(counts, means, _side_by_side(factors, 1))
    unwatched = Schedule.plain(len(counts), start=len(counts))
    followed = ForecastFollower(AlarmRules(chart, year), x).run(unwatched)
    errors = followed.judged(followed.x)

    # From here on, arrays are [stream, period].
    judged = _side_by_side([one.judged for one in histories], False).T > 0
    averages = np.where(judged, errors.evidence.average.T.astype(float), np.nan)
    centres, scales = _slow_scales(averages, year)
    slow_scores = (averages - centres) / scales * const.PACES[year].slow_gain
    above_forecast = (counts > followed.expected.forecast).T
    statistics = np.maximum(chart.sudden_score(NUMPY, errors).T, slow_scores) * above_forecast
    return [
        Estimates(
            parameters={
                "discount": float(best.discount[stream]),
                "anchor": float(best.anchor[stream]),
                "variance": tuple(dispersions[stream]),
                "spread": tuple(spreads[stream].tolist()),
                "slow": (centres[stream].item(), scales[stream].item()),
            },
            season=int(best.season[stream]),
            statistics=statistics[stream, : len(one.counts)],
        )
        for stream, one in enumerate(histories)
    ]


def in_lanes(values: Any) -> Any:
    """One parameter of several charts, with the charts on its last axis. A lone chart has no such
    axis, since it runs on scalars."""
    lanes = np.array(values).T
    return lanes[..., 0][()] if lanes.shape[-1] == 1 else lanes
