"""The values that a statistic on counts takes with more than a trace of probability."""

import dataclasses

import numpy as np

from gpusurv.charts.base import Linear
from gpusurv.charts.scores import Score, channels_of
from gpusurv.common.arrays import Floats
from gpusurv.models import Model, PatientMix

SAME = 1e-10  # Values this close are one value, reached in two ways.
MATTERS = 3e-4  # A value that a smaller share of the runs comes to decides too few of them.
Outcomes = list[tuple[Floats, Floats]]  # For each period, the inputs and their probabilities.


@dataclasses.dataclass(frozen=True)
class Attainable:
    """`shares` are roughly those of the runs that come to each value, and `steps` how soon."""

    values: Floats
    shares: Floats
    steps: Floats


def scored(score: Score, believed: Model, drawn: Model, period: int) -> Outcomes:
    """Over one season, for a chart that believes one model while the counts follow another."""
    (channel,), season = channels_of([score], believed, period), np.arange(period)
    if isinstance(drawn, PatientMix):
        return [drawn.scored(channel)] * period
    values, chances = drawn.margins[0].at(season).outcomes()
    shape = (period, values.shape[1])
    inputs = channel(np.broadcast_to(values, shape).T).T
    return list(zip(inputs, np.broadcast_to(chances, shape), strict=True))


def moments(outcomes: Outcomes) -> tuple[float, float]:
    """The mean and the standard deviation, over the season."""
    mean = float(np.mean([x @ p for x, p in outcomes]))
    return mean, float(np.sqrt(np.mean([(x - mean) ** 2 @ p for x, p in outcomes])))


def statistic(linear: Linear, z: Floats) -> Floats:
    return z if linear.centre is None else linear.centre + np.abs(z - linear.centre)


def attainable(
    linear: Linear, outcomes: Outcomes, top: float, *, steps: int, paths: int, least: float
) -> Attainable:
    """In float64, along the likeliest `paths` from the start and from the floor, in any season.
    A path ends at the floor, or above `top`."""
    inputs, chances = map(np.array, zip(*outcomes, strict=True))
    starts = list({linear.start, linear.start if linear.floor is None else linear.floor})
    z, season = np.repeat(starts, len(inputs)), np.tile(np.arange(len(inputs)), len(starts))
    mass = np.ones(len(z))
    found = [(z, mass, 0 * mass)]
    for step in range(1, steps + 1 if linear.decay else 2):
        z, mass = linear.decay * z[:, None] + inputs[season], mass[:, None] * chances[season]
        kept = (mass > least) & (z > (-np.inf if linear.floor is None else linear.floor + SAME))
        z, mass, season = z[kept], mass[kept], (season[np.nonzero(kept)[0]] + 1) % len(inputs)
        if not len(z):
            break
        order = np.lexsort((z, season))
        z, mass, season = z[order], mass[order], season[order]
        new = np.flatnonzero(np.append(True, (np.diff(z) > SAME) | (np.diff(season) > 0)))
        z, mass, season = z[new], np.add.reduceat(mass, new), season[new]
        found.append((z, mass, np.full(len(z), step)))
        going = np.flatnonzero(statistic(linear, z) <= top)
        going = going[np.argsort(-mass[going])[:paths]]
        z, mass, season = z[going], mass[going], season[going]
    z, mass, when = map(np.concatenate, zip(*found, strict=True))
    # A chart that starts afresh comes back until it signals, so only ratios to that chance count.
    renews = linear.floor is not None or not linear.decay
    ends = mass[statistic(linear, z) > top * (1 - np.sign(top) * 1e-5)].sum() if renews else 1
    return Attainable(z, mass / max(ends, least), when)
