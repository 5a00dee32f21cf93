"""Numbers and findings in plain words, for the terminal and the HTML report alike."""

import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpusurv.limits.calibration import Calibration
    from gpusurv.monitoring.watch import Alarm

_UNITS = {"daily": ("days", 365.25), "weekly": ("weeks", 365.25 / 7), "monthly": ("months", 12)}


def printable(text: object) -> str:
    """With control characters spelled out, so that a name cannot move a terminal's cursor."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], str(text))


def number(value: Any, digits: int = 4) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(number(item, digits) for item in value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else printable(value)
    if not math.isfinite(value):
        return "" if math.isnan(value) else "> horizon"
    return f"{value:,.0f}" if abs(value) >= 10**digits or value % 1 == 0 else f"{value:.{digits}g}"


def limits(values: Any) -> str:
    """In full, since a rounded limit may lie on another step."""
    return ", ".join(f"{value:.8g}" for value in values)


def with_error(value: float, error: float | None) -> str:
    """To the second digit of the error."""
    if not error or not math.isfinite(error + value):
        return number(value, 6)
    places = min(max(1 - math.floor(math.log10(error)), 0), 6)
    return f"{value:,.{places}f} ± {error:,.{places}f}"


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
    baseline = found.baseline
    frequency = baseline and baseline.frequency
    unit = _UNITS.get(frequency or "", ("periods",))[0]
    like = "the history" if baseline else "the model"
    yield f"While counts behave like {like}, expect {rate(found.arl0, frequency)}."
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
    if baseline:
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


def driven_by(alarm: "Alarm") -> str:
    return ", ".join(f"{name} {side}" for name, side in alarm.pattern.items())
