"""Numbers of cases that always alarm, for diseases of which one case matters."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from gpusurv.baseline.declared import stream_named
from gpusurv.common import checks
from gpusurv.common.errors import InputError
from gpusurv.common.wording import argument
from gpusurv.limits.calibration import Calibration

_MOST = 10**9  # More than any file may hold.


def _pairs(given: Any) -> list[tuple[str | None, Any]]:
    """Each stream with its number. None stands for all streams."""
    if given is None:
        return []
    if isinstance(given, Mapping):
        return [(str(name), number) for name, number in given.items()]
    pairs: list[tuple[str | None, Any]] = []
    for item in given if checks.is_sequence(given) else [given]:
        if not isinstance(item, str):
            pairs.append((None, item))
            continue
        name, equals, number = item.rpartition("=")
        if not number.strip().isdecimal():
            raise InputError(
                f"{argument('alarm_at')} takes a number of cases, or a stream and a number "
                f"such as Measles=1, not {item!r}"
            )
        pairs.append((name if equals else None, int(number)))
    return pairs


def cases_for(given: Any, names: Sequence[str], all_streams: Sequence[str] = ()) -> dict[str, int]:
    """For the streams that have a number. A stream's own comes before the one for all streams,
    which are `names` unless `all_streams` lists fewer."""
    found: dict[str, int] = {}
    for name, number in sorted(_pairs(given), key=lambda pair: pair[0] is not None):
        cases = checks.whole(argument("alarm_at"), number, least=1, most=_MOST)
        if name is None:
            found = dict.fromkeys(all_streams or names, cases)
        else:
            found[stream_named("alarm_at", name, names)] = cases
    return found


def cases_for_one_chart(given: Any, names: Sequence[str]) -> int | None:
    """A design stores one number, for all the streams of its chart."""
    each = cases_for(given, names or ["the counts"])
    numbers = {each.get(name) for name in names or each} or {None}
    if len(numbers) > 1:
        raise InputError(
            f"a chart of several streams stores one {argument('alarm_at')} for all of them; "
            "give a number for one stream to monitor"
        )
    return numbers.pop()


def with_alarm_at(design: Calibration, cases: int | None) -> Calibration:
    return design if cases is None else dataclasses.replace(design, alarm_at=cases)
