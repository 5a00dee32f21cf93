"""Numbers and findings in plain words, for the terminal and the HTML report alike."""

import datetime
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from gpusurv.common.text import limits, number, with_error

if TYPE_CHECKING:
    from gpusurv.designs.streams import Designs
    from gpusurv.limits.calibration import Calibration
    from gpusurv.monitoring.track import Alarm

_WITHDRAWN = "The design was edited after its calibration, so no false-alarm rate is promised."
_UNITS = {"daily": ("days", 365.25), "weekly": ("weeks", 365.25 / 7), "monthly": ("months", 12)}


def rough(value: float) -> str:
    return number(float(f"{value:.2g}"))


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
    if found.chart.kind == "farrington":
        yield _nominal(found)
        return
    if own := found.chart.kind == "forecast" and baseline and found.truth is None:
        yield from _episodes(found)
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
    if baseline and not own:
        yield _dependence(found)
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
    if found.discretisation:
        yield f"The chain's grid adds an error of about {rough(found.discretisation)} to the ARL0."


_EPISODES = "That counts episodes: the signals of one rise are one alarm, which stays open."


def _episodes(found: "Calibration") -> Iterator[str]:
    yield _EPISODES
    if found.simulated_limit is not None:
        more = "more" if found.limits[0] > found.simulated_limit else "fewer"
        yield (
            f"The history holds {more} large rises than its model would, so the limit is moved "
            f"from the simulated {found.simulated_limit:g} to fit them; real epidemics count as "
            "alarms."
        )
    if not found.guarantee and found.arl0 > 1.25 * found.target.level:
        yield f"The counts are too sparse for {found.target}, so this is the nearest safer limit."


def _nominal(found: "Calibration") -> str:
    alpha, error = found.chart.to_dict()["alpha"], found.arl0_se / found.arl0
    return (
        f"Its alpha of {alpha:g} is nominal, and would mean one in {rough(1 / alpha)} weeks. "
        f"The figure above is simulated on the history's model, to within {error:.1%}, and counts "
        "every week with an alarm."
    )


def promise_of_all(found: "Designs") -> list[str]:
    if not all(one.promises for one in found.values()):
        return [_WITHDRAWN]
    first = next(iter(found.values()))
    said = [
        f"Across all {len(found):,} streams, expect {rate(found.arl0, first.baseline.frequency)}."
    ]
    said += ["Each alpha is nominal; that figure is simulated."] * (
        first.chart.kind == "farrington"
    )
    return said + [_EPISODES] * (first.chart.kind == "forecast")


def _dependence(found: "Calibration") -> str:
    fit = max(
        found.baseline.fits, key=lambda fit: (fit.dependence.kind != "none", fit.dependence.lag1)
    )
    text = fit.dependence.describe()
    if len(found.baseline.fits) > 1:
        text = text.replace("The residuals", f"The residuals of {fit.name}", 1)
    if found.textbook and found.textbook.arl0:
        textbook = ", ".join(f"{limit:.3g}" for limit in found.textbook.limits)
        return (
            f"{text}; the textbook limit, {textbook}, "
            f"would have delivered an ARL0 of {rough(found.textbook.arl0)}."
        )
    if fit.dependence.kind == "none" and fit.dependence.evident and fit.dependence.lag1 > 0:
        return f"{text}, and false alarms will come more often than promised."
    return f"{text}."


def advice(found: "Calibration") -> Iterator[str]:
    strong = found.baseline and found.baseline.strongly_dependent
    if strong and found.chart.kind in ("cusum", "ewma", "mcusum", "mewma"):
        yield "With dependence this strong, --one-step finds sudden outbreaks much sooner."


def why(alarm: "Alarm", several: bool) -> str:
    """`several` says that the chart has more than one member."""
    pattern = ", ".join(f"{name} {side}" for name, side in alarm.pattern.items())
    parts: list[Any] = [
        alarm.reason,
        several and alarm.chart,
        list(alarm.pattern.values()) != ["high"] and pattern,
    ]
    return "; ".join(filter(None, [*parts, alarm.silenced and f"silenced: {alarm.silenced}"]))


def expected(mean: float) -> str:
    return (
        ""
        if math.isnan(mean)
        else f"{mean:,.{0 if abs(mean) >= 100 else 1 if abs(mean) >= 0.1 else 2}f}"
    )


def upcoming(entry: dict[str, Any]) -> str:
    if math.isnan(entry["expected"]):
        return ""
    alarming = "no single count" if entry["alarm_at"] is None else f"{entry['alarm_at']:,} or more"
    return (
        f"Next period, {entry['date']}: {expected(entry['expected'])} expected; "
        f"{alarming} would raise an alarm."
    )


def short_period(date: Any, frequency: str) -> str:
    """A week has the number of its middle day: ISO's from Monday, and the MMWR's from Sunday."""
    if frequency != "weekly":
        return str(date)[: 7 if frequency == "monthly" else 10]
    middle = datetime.date.fromisoformat(str(date)) + datetime.timedelta(3)
    return f"{middle.year}-W{(middle.timetuple().tm_yday + 6) // 7:02}"


def period(date: Any, frequency: str) -> str:
    short = short_period(date, frequency)
    return f"week {short}, from {date}" if frequency == "weekly" else short
