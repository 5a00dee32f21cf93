"""Numbers and findings in plain words, for the terminal and the HTML report alike."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from gpusurv.common.text import limits, number, some, with_error
from gpusurv.common.text import rough as rough
from gpusurv.common.wording import on_the_command_line

if TYPE_CHECKING:
    from gpusurv.designs.streams import Designs
    from gpusurv.limits.calibration import Calibration
    from gpusurv.methods.base import Method
    from gpusurv.monitoring.alarms import Alarm

_WITHDRAWN = "The design was edited after its calibration, so no false-alarm rate is promised."
_UNITS = {"daily": ("days", 365.25), "weekly": ("weeks", 365.25 / 7), "monthly": ("months", 12)}


def source(result: Any) -> str:
    if not result.replications:
        return "From a Markov chain."
    return (
        f"{result.replications:,} replications, seed {result.seed}, {result.backend} backend. "
        "± is one standard error."
    )


def rate(arl0: float, frequency: str | None) -> str:
    unit, in_a_year = _UNITS.get(frequency or "", ("periods", 0))
    text = f"one false alarm every {number(round(arl0, 1 if arl0 < 100 else 0))} {unit} on average"
    if not in_a_year:
        return text
    if arl0 < 1.5 * in_a_year:
        return f"{text} (about {rough(in_a_year / arl0)} a year)"
    return f"{text} (about {rough(arl0 / in_a_year)} years)"


def promise(found: "Calibration") -> Iterator[str]:
    """What the design promises, and all that qualifies it."""
    if not found.promises:
        yield _WITHDRAWN
        return
    baseline = found.baseline
    frequency = baseline and baseline.frequency
    unit = _UNITS.get(frequency or "", ("periods",))[0]
    like = "the history" if baseline else "the model"
    yield f"While counts behave like {like}, expect {rate(found.arl0, frequency)}."
    if found.target.change_at:
        yield f"That counts from period {found.target.change_at:,}, among the runs that reach it."
    yield from _method(found).describe(found)
    if found.target.arl0 is None or found.alarms_early:
        chance = (
            f"{found.probability:.1%} of runs raise one within the first {found.within:,} {unit}"
        )
        steady = f", where a steady rate would give {found.geometric_probability:.1%}"
        yield ("It alarms early: " + chance + steady if found.alarms_early else chance) + "."
    if found.guarantee:
        yield (
            f"The limit is raised so that the true rate meets {found.target} for "
            f"{found.guarantee:.0%} of histories like this one."
        )
    if found.arl0_range:
        low, high = map(rough, found.arl0_range)
        yield (
            "The baseline is only an estimate: "
            f"for 4 in 5 such histories the true figure is between {low} and {high} {unit}."
        )
    if found.below:
        gives = (
            f"ARL0 {with_error(found.below.arl0, found.below.arl0_se)}"
            if found.below.arl0
            else f"a chance of {found.below.probability:.3g}"
        )
        yield (
            f"The target falls in a jump: the step below, at {limits(found.below.limits)}, "
            f"gives {gives}."
        )
    if found.alarm_at:
        yield f"A count of {found.alarm_at:,} or more always alarms, on top of that rate."
    if found.discretisation:
        yield f"The chain's grid adds an error of about {rough(found.discretisation)} to the ARL0."


def _method(found: "Calibration") -> "Method":
    from gpusurv.methods.choice import promising_method  # `arl` needs none of them.

    return promising_method(found)


def smallest_rise(found: "Calibration") -> str | None:
    """In a table's cell."""
    rise = found.smallest_rise
    return f"{number(rise.cases)} on {rough(rise.level)}" if rise else None


def stretches(found: "Designs") -> Iterator[dict[str, str]]:
    """A table's rows. A stretch that every stream has stands once."""
    streams: dict[Any, list[str]] = {}
    for name, one in found.items():
        for stretch in one.baseline.set_aside:
            streams.setdefault(stretch, []).append(name)
    for stretch, names in streams.items():
        for name in ["all"] if len(names) == len(found) > 1 else names:
            span = {"stream": name, "from": stretch.first, "to": stretch.last}
            yield {**span, "in the fit": stretch.treatment, "why": stretch.reason}


def dependence_kind(found: "Calibration") -> str | None:
    return found.baseline.dependence.kind if _method(found).shows_dependence else None


def promise_of_all(found: "Designs") -> list[str]:
    if not all(one.promises for one in found.values()):
        return [_WITHDRAWN]
    first = next(iter(found.values()))
    overall = rate(found.arl0, first.baseline.frequency)
    return [
        f"Across all {len(found):,} streams, expect {overall}.",
        *_method(first).describe_many(),
    ]


def advice(found: "Calibration") -> Iterator[str]:
    strong = found.baseline and found.baseline.strongly_dependent
    if strong and found.chart.kind in ("cusum", "ewma", "mcusum", "mewma"):
        one_step = "--one-step" if on_the_command_line() else "gs.OneStep"
        yield f"With dependence this strong, {one_step} finds sudden outbreaks much sooner."


def why(alarm: "Alarm", several: bool) -> str:
    """`several` says that the chart has more than one member."""
    pattern = ", ".join(f"{name} {side}" for name, side in alarm.pattern.items())
    parts = [alarm.reason] if alarm.reason else []
    if several:
        parts.append(alarm.chart)
    if list(alarm.pattern.values()) != ["high"] and alarm.cluster is None:
        parts.append(pattern)
    if alarm.incomplete:
        parts.append("on incomplete counts")
    if alarm.silenced:
        parts.append(f"silenced: {alarm.silenced}")
    return "; ".join(parts)


def on_top_of_the_promise(fixed: Mapping[str, int]) -> str:
    """`fixed` has the number of cases that always alarms, for the streams that have one."""
    numbers = set(fixed.values())
    if len(numbers) == 1 and len(fixed) > 3:
        rule = f"{numbers.pop():,} in each of {len(fixed):,} streams"
    else:
        rule = some((f"{cases:,} in {name}" for name, cases in fixed.items()), 3)
    return (
        f"So many cases always alarm: {rule}. "
        "Such alarms come on top of the promised rate of false alarms."
    )


def expected(mean: float) -> str:
    if math.isnan(mean):
        return ""
    if abs(mean) >= 100:
        return f"{mean:,.0f}"
    return f"{mean:.1f}" if abs(mean) >= 0.1 else f"{mean:.2f}"


def top_of_range(high: float) -> str:
    """The highest whole count that is within it."""
    return "" if math.isnan(high) else f"{math.floor(high):,}"


def upcoming(entry: dict[str, Any]) -> str:
    if math.isnan(entry["expected"]):
        return ""
    alarming = "no single count" if entry["alarm_at"] is None else f"{entry['alarm_at']:,} or more"
    return (
        f"Next period, {entry['date']}: {expected(entry['expected'])} expected; "
        f"{alarming} would raise an alarm."
    )
