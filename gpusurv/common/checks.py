"""Argument checks, made once at the door. Each error names the argument."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from gpusurv.common.errors import InputError


def real(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    least: float | None = None,
    below: float | None = None,
    most: float | None = None,
) -> float:
    """`value` as a finite float within the bounds given."""
    if isinstance(value, bool) or not isinstance(value, (float, numbers.Real)):  # Floats are quick.
        raise InputError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {number}")
    if above is not None and number <= above:
        words, bound = "above", above
    elif least is not None and number < least:
        words, bound = "at least", least
    elif below is not None and number >= below:
        words, bound = "below", below
    elif most is not None and number > most:
        words, bound = "at most", most
    else:
        return number
    raise InputError(f"{name} must be {words} {bound:,.12g}, not {number:,.12g}")


def whole(name: str, value: Any, *, least: int = 0, most: int | None = None) -> int:
    number = real(name, value, least=least, most=most)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {value}")
    return int(value)


def is_sequence(value: Any) -> bool:
    return (
        isinstance(value, Iterable)
        and not isinstance(value, str | dict)
        and (getattr(value, "ndim", 1) > 0)
    )


def reals(name: str, value: Any, **bounds: float) -> tuple[float, ...]:
    """A number or a non-empty sequence of numbers, as a tuple."""
    if not is_sequence(value):
        return (real(name, value, **bounds),)
    items: Any = value if isinstance(value, np.ndarray) else list(value)
    if len(items) == 0:
        raise InputError(f"{name} is empty: give at least one number")
    if len(items) > 8 and not isinstance(items, np.ndarray) and set(map(type, items)) == {float}:
        items = np.array(items)
    if isinstance(items, np.ndarray) and items.ndim == 1 and items.dtype.kind in "fiu":
        for index in (items.argmin(), items.argmax()):  # A NaN is both.
            real(f"{name}[{index}]", items[index], **bounds)
        return tuple(items.astype(float).tolist())
    return tuple(real(f"{name}[{index}]", item, **bounds) for index, item in enumerate(items))


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    known = list(options)
    if isinstance(value, str) and value in known:
        return value
    close = difflib.get_close_matches(str(value), known, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    shown = ", ".join(known[:30]) + (", ..." if len(known) > 30 else "")
    raise InputError(f"unknown {name} {value!r}{hint}; choose from {shown}")


def instance(name: str, value: Any, kind: type, example: str) -> None:
    if isinstance(value, type) and issubclass(value, kind):
        raise InputError(f"{name} needs its parentheses, as in gs.{value.__name__}()")
    if not isinstance(value, kind):
        raise InputError(f"{name} must be something like {example}, not {type(value).__name__}")
