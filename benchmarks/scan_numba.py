"""The scan's step as a Numba loop, with the kernel's own savings: running sums along each area's
neighbours, counts from alias tables, and no logarithm for a zone that cannot pass the floor."""

from typing import Any

import numba
import numpy as np

from gpusurv.methods.scan.simulation import Scenario


@numba.njit(fastmath=True, error_model="numpy")  # type: ignore[untyped-decorator]
def _run(random: Any, source: Any, zones: Any, step: Any, first_weights: Any, floor: Any) -> int:
    alias, values, area_rows, level_rows, last_row, spread, correlation, innovation = source
    nearest, first_zones, sizes = zones
    ends_window, divisors, dispersions, keep, gain, linear, quadratic, scale_rate = step
    areas, lag, windows = len(area_rows), len(ends_window), divisors.shape[1]
    zero, one, least = np.float32(0), np.float32(1), np.float32(1e-6)
    weights, hidden = first_weights.copy(), np.zeros(areas, np.float32)
    recent = np.zeros((areas, lag, 2), np.float32)
    in_windows = np.zeros((areas, 2 * windows), np.float32)
    sums = np.zeros(2 * windows, np.float32)
    squares, support, passed, low = zero, zero, 0, alias.shape[1] - 1
    for time in range(len(level_rows)):
        slot, cases, all_weights = time % lag, zero, zero
        words = random.integers(0, 1 << 32, areas, np.uint32)
        for area in range(areas):
            mean = recent[area, slot, 1]
            if mean > 0:
                most = mean + np.float32(3) * np.sqrt(mean * (linear + quadratic * mean)) + one
                weights[area] = weights[area] * keep + min(recent[area, slot, 0], most) + gain
            shock = np.float32(random.standard_normal()) * (innovation if time else spread)
            hidden[area] = hidden[area] * correlation + shock
            row = int(min(max(area_rows[area] + level_rows[time] + hidden[area], zero), last_row))
            bucket = words[area] & low
            entry = alias[row, bucket]
            count = values[row, bucket if (words[area] | low) < entry else entry & low]
            recent[area, slot, 0] = count
            cases += count
            all_weights += weights[area]
        scale = max((squares + np.float32(25)) / (support + np.float32(25)), one)
        rate, new_squares, new_support = cases / all_weights, zero, zero
        for area in range(areas):
            recent[area, slot, 1] = weights[area] * rate
            observed, expected, at = zero, zero, slot
            for age in range(lag):
                observed += recent[area, at, 0]
                expected += recent[area, at, 1]
                at = at - 1 if at else lag - 1
                if ends_window[age] >= 0:
                    in_windows[area, 2 * ends_window[age]] = observed
                    in_windows[area, 2 * ends_window[age] + 1] = expected
            mean = max(expected, least)
            weight = mean / (mean + np.float32(0.5))
            variance = mean * (dispersions[area, 0] + dispersions[area, 1] * mean)
            new_squares += min((observed - mean) ** 2 / variance, np.float32(16)) * weight
            new_support += weight
        squares += (new_squares - squares) * scale_rate
        support += (new_support - support) * scale_rate
        bar = floor * scale
        for centre in range(areas):
            sums[:] = 0
            rank = 0
            for zone in range(first_zones[centre], first_zones[centre + 1]):
                while rank < sizes[zone]:
                    other = nearest[centre, rank]
                    for i in range(2 * windows):
                        sums[i] += in_windows[other, i]
                    rank += 1
                for window in range(windows):
                    observed, mean = sums[2 * window], max(sums[2 * window + 1], least)
                    excess = max(observed - mean, zero)
                    needed = bar * (divisors[zone, window, 0] + divisors[zone, window, 1] * mean)
                    if window == 0 and observed >= np.float32(5) * mean + np.float32(8):
                        needed *= np.float32(0.625)
                    if excess * excess <= (mean + mean) * needed:
                        continue
                    if observed * np.log(observed / mean) - excess > needed:
                        passed += 1
                        break
    return passed


def exceedances_of_each_run(scenario: Scenario, runs: int) -> list[int]:
    source, step, zones = scenario.source, scenario.step, scenario.step.zones
    pace = step.sharing.pace
    ends_window = np.full(pace.lag, -1)
    ends_window[np.array(pace.windows) - 1] = range(len(pace.windows))
    first_zones = np.searchsorted(zones.centres, np.arange(zones.areas + 1))
    tables = source.alias, source.values, source.area_rows, source.level_rows, source.last_row
    arguments = (
        (*tables, source.spread, source.correlation, source.innovation),
        tuple(own.astype(np.uint32) for own in (zones.nearest, first_zones, zones.sizes)),
        (
            ends_window,
            np.stack(step.divisors, axis=-1),
            np.stack(step.of_areas, axis=-1),
            *step.sharing.constants,
            step.scale_rate,
        ),
        scenario.weights.astype(np.float32),
        np.float32(scenario.floor**2),
    )
    random = np.random.default_rng(1)
    return [_run(random, *arguments) for _ in range(runs)]
