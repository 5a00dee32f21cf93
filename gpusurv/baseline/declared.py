"""What the user knows of a history, for all streams or for one: spans to leave out, and changes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.baseline.training import TrainingData
from gpusurv.common import checks
from gpusurv.common.errors import InputError, warn
from gpusurv.common.text import some
from gpusurv.common.wording import argument
from gpusurv.data import calendar
from gpusurv.data.counts import CountTable
from gpusurv.data.table import key


def stream_named(keyword: str, name: str, names: Sequence[str]) -> str:
    """Whatever its case and spacing. Otherwise the error offers the nearest name."""
    if name in names:
        return name
    spelled = {key(own): own for own in names}.get(key(name), name)
    return checks.choice(f"stream in {argument(keyword)}:", spelled, names)


def by_stream(keyword: str, given: Any, names: Sequence[str]) -> dict[str, list[Any]]:
    """Each stream's values, from a dict by stream, or from values that may begin with STREAM=."""
    found: dict[str, list[Any]] = {name: [] for name in names}
    if isinstance(given, Mapping):
        for name, values in given.items():
            found[stream_named(keyword, str(name), names)] += calendar.listed(values)
        return found
    for value in calendar.listed(given):
        name, equals, rest = value.rpartition("=") if isinstance(value, str) else ("", "", value)
        for own in [stream_named(keyword, name, names)] if equals else names:
            found[own].append(rest)
    return found


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def excluded(given: Any, history: CountTable) -> NDArray[np.bool_]:
    """[period, stream]: the periods that have a day in one of the spans."""
    found = np.zeros(history.values.shape, dtype=bool)
    for stream, values in enumerate(by_stream("exclude", given, history.names).values()):
        if spans := [value for value in values if not _is_auto(value)]:
            checked = calendar.as_spans(argument("exclude"), spans)
            found[:, stream] = calendar.touched(history.dates, history.frequency, checked)
    return found


def searched(given: Any, names: Sequence[str]) -> list[str]:
    """The streams whose outbreaks are to be found and left out."""
    each = by_stream("exclude", given, names)
    return [name for name, values in each.items() if any(map(_is_auto, values))]


def _dates(values: Sequence[Any]) -> list[np.datetime64]:
    """A tuple of two dates is two changes, and no span."""
    flat = [own for value in values for own in (value if isinstance(value, tuple) else [value])]
    for span in (own for own in flat if ".." in str(own)):
        raise InputError(
            f"{argument('changed')} takes the date of a change, not the span {span}; "
            f"{argument('exclude')} leaves a span out"
        )
    return sorted(calendar.as_date(argument("changed"), own) for own in flat)


def changes(given: Any, names: Sequence[str], data: TrainingData) -> list[tuple[str, ...]]:
    """For each stream of `data`, its changes that have counts on both sides. `names` also has the
    streams that were skipped."""
    each, found, too_late = by_stream("changed", given, names), [], dict[str, list[str]]()
    for name, used in zip(data.names, data.used.T, strict=True):
        dates = data.history.dates[used]
        places = {int(np.searchsorted(dates, date)): str(date) for date in _dates(each[name])}
        if date := places.pop(len(dates), None):
            too_late.setdefault(date, []).append(name)
        found.append(tuple(date for place, date in places.items() if place))
    for date, streams in too_late.items():
        warn(
            f"the history of {some(streams, 5)} has no count after the change on {date}, so the "
            "design cannot allow for it; calibrate again when there are some"
        )
    return found
