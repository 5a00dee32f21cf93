"""Recording a user's step, by running it on arrays that hold the names of values.

Each entry of such an array is a value's number and its column. So NumPy itself does the indexing,
stacking and broadcasting, and whatever mixes columns shows at once.
"""

import functools
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.charts.record import Program, Record, stored
from gpusurv.common import bounds
from gpusurv.common.errors import InputError

_COLUMNS = (101, 103)  # More than there can be streams, so the two axes are never confused.
_ARRANGING = (
    "append",
    "atleast_2d",
    "broadcast_to",
    "concatenate",
    "copy",
    "expand_dims",
    "flip",
    "repeat",
    "reshape",
    "roll",
    "squeeze",
    "stack",
    "take",
    "tile",
    "vstack",
)
_REDUCING = {
    "sum": np.add,
    "prod": np.multiply,
    "any": np.logical_or,
    "all": np.logical_and,
    "max": np.maximum,
    "amax": np.maximum,
    "min": np.minimum,
    "amin": np.minimum,
}
_INSTEAD = (
    "write it with + - * /, comparisons and xp.exp, log, sqrt, abs, maximum, minimum, sort and "
    "where; "
    "a function of the count alone can go in score="
)
_MIXES = (
    "it mixes replications; keep them on the last axis, combine streams with axis=0, "
    "and choose with xp.where(condition, a, b)"
)


class UntraceableError(Exception):
    """Its text says what to write instead."""


def _unsupported(name: str) -> UntraceableError:
    return UntraceableError(f"the kernels have no {name}; {_INSTEAD}")


class _Recorder:
    """Also the step's `xp`."""

    def __init__(self, columns: int) -> None:
        self.columns = columns
        self.names: list[str] = []
        self.lists: dict[str, list[Any]] = {letter: [] for letter in "sxct"}

    def new(self, letter: str, entry: Any = None) -> int:
        listed = self.lists[letter]
        if len(listed) == bounds.OPERATIONS:
            raise UntraceableError(f"it is over {bounds.OPERATIONS:,} operations; shorten it")
        self.names.append(f"{letter}{len(listed)}")
        listed.append(entry)
        return len(self.names) - 1

    def of(self, values: Any, *, boolean: bool = False) -> "_Recorded":
        codes = np.asarray(values, dtype=np.int64)[..., None] * self.columns
        return _Recorded(self, codes + np.arange(self.columns), boolean=boolean)

    def lift(self, given: Any) -> "_Recorded":
        if isinstance(given, _Recorded):
            return given
        if isinstance(given, list | tuple) and _holds_recorded(given):
            return np.stack(given)  # type: ignore[return-value]
        array = np.atleast_1d(given)
        same = np.array_equal(array, np.broadcast_to(array[..., :1], array.shape), equal_nan=True)
        if array.shape[-1] not in (1, self.columns) or not same:
            raise UntraceableError(
                "its array differs between replications; give one for each stream the shape "
                "(streams, 1), and draw no random numbers"
            )
        values = [self.new("c", stored(value)) for value in array[..., 0].ravel()]
        return self.of(np.reshape(values, array.shape[:-1]), boolean=array.dtype == bool)

    def apply(self, operation: str, *operands: Any, boolean: bool = False) -> "_Recorded":
        each = np.broadcast(*(self.lift(operand).values for operand in operands), 0)
        made = [
            self.new("t", " ".join([operation, *(self.names[v] for v in e[:-1])])) for e in each
        ]
        return self.of(np.reshape(made, each.shape), boolean=boolean)

    def __getattr__(self, name: str) -> Any:
        found = getattr(np, name)
        if name not in ("array", "asarray", "zeros", "ones", "empty", "full"):
            return found

        def make(*given: Any, **named: Any) -> Any:
            if _holds_recorded(given[0]):
                lifted = self.lift(given[0])
                return lifted.copy() if name == "array" else lifted
            made = (np.zeros if name == "empty" else found)(*given, **named)
            return self.lift(made) if made.shape[-1:] == (self.columns,) else made

        return make


def _holds_recorded(given: Any) -> bool:
    nested = isinstance(given, list | tuple) and any(map(_holds_recorded, given))
    return nested or isinstance(given, _Recorded)


def _test(operation: str, a: "_Recorded", b: Any) -> Any:
    return a.recorder.apply(operation, a, b, boolean=True)


def _truth(a: "_Recorded") -> Any:
    return a if a.boolean else a != 0


_COMPOSED: dict[str, Callable[..., Any]] = {
    "greater": lambda a, b: _test("greater", a, b),
    "greater_equal": lambda a, b: _test("greater_equal", a, b),
    "less": lambda a, b: b > a,
    "less_equal": lambda a, b: b >= a,
    "equal": lambda a, b: _test("equal", a, b),
    "not_equal": lambda a, b: (a == b) == 0,
    "logical_not": lambda a: a == 0,
    "logical_and": lambda a, b: _test("multiply", _truth(a), _truth(b)),
    "logical_or": lambda a, b: _test("maximum", _truth(a), _truth(b)),
    "logical_xor": lambda a, b: _truth(a) != _truth(b),
    "positive": lambda a: a.copy(),
    "fabs": abs,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "power": lambda a, b: np.exp(b * np.log(a)),
    "logaddexp": lambda a, b: np.maximum(a, b) + np.log1p(np.exp(-abs(a - b))),
    "sign": lambda a: (a > 0).astype(float) - (a < 0),
    "clip": lambda a, low, high: np.minimum(np.maximum(a, low), high),
}
_ON_BOOLEANS = {
    "add": "logical_or",
    "maximum": "logical_or",
    "bitwise_or": "logical_or",
    "multiply": "logical_and",
    "minimum": "logical_and",
    "bitwise_and": "logical_and",
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}
_PLAIN = (
    "add",
    "subtract",
    "multiply",
    "divide",
    "negative",
    "absolute",
    "sqrt",
    "exp",
    "log",
    "log1p",
    "maximum",
    "minimum",
)
_POWERS: dict[float, Any] = {2: np.square, 1: np.positive, 0.5: np.sqrt, -1: np.reciprocal}
_LARGEST_WHOLE_POWER = 64  # Up to here a power is a product, which a negative base needs.


def _power(base: Any, exponent: Any) -> Any:
    """For an exponent that is one number."""
    if exponent in _POWERS:
        return _POWERS[exponent](base)
    if exponent % 1 or abs(exponent) > _LARGEST_WHOLE_POWER:
        return np.exp(exponent * np.log(base))
    product = functools.reduce(np.multiply, [base] * int(abs(exponent)), np.ones_like(base))
    return product if exponent >= 0 else 1 / product


def _sorting_network(size: int) -> Iterator[tuple[int, int]]:
    """The pairs of positions to put in order, one after another (Batcher's odd-even merge)."""
    merged = 1
    while merged < size:
        gap = merged
        while gap:
            for low in range(gap % merged, size - gap):
                leads = (low - gap % merged) // gap % 2 == 0
                if leads and low // (2 * merged) == (low + gap) // (2 * merged):
                    yield low, low + gap
            gap //= 2
        merged *= 2


class _Recorded(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, recorder: _Recorder, codes: NDArray[np.int64], *, boolean: bool) -> None:
        self.recorder, self.codes, self.boolean = recorder, codes, boolean
        self.shape, self.ndim, self.size = codes.shape, codes.ndim, codes.size
        self.dtype = np.dtype(bool if boolean else np.float32)
        self._check()

    def _check(self) -> None:
        columns = np.arange(self.recorder.columns)
        if self.shape[-1:] != columns.shape or np.ptp(self.codes - columns, axis=-1).any():
            raise UntraceableError(_MIXES)

    @property
    def values(self) -> NDArray[np.int64]:
        return self.codes[..., 0] // self.recorder.columns

    def _like(self, codes: Any) -> "_Recorded":
        return _Recorded(self.recorder, codes, boolean=self.boolean)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, index: Any) -> "_Recorded":
        if _holds_recorded(index):
            raise UntraceableError("it picks entries by value; write xp.where(condition, a, b)")
        return self._like(self.codes[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, _Recorded):
            index, value = ..., np.where(index, value, self)  # type: ignore[call-overload]
        self.codes[index] = self.recorder.lift(value).codes
        self._check()

    def __bool__(self) -> bool:
        raise UntraceableError(
            "Python's if, and, or, max and min take one value, and a step has many; "
            "write xp.where(condition, a, b), & and |, or xp.maximum and xp.minimum"
        )

    def __float__(self) -> float:
        raise UntraceableError(f"it takes the values for one number; {_INSTEAD}")

    def __array__(self, *given: Any, **named: Any) -> Any:
        raise UntraceableError("it copies the values into a NumPy array; write xp for np")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in (*_ARRANGING, *_REDUCING, "mean", "clip", "dot"):
            raise _unsupported(name)
        return functools.partial(getattr(np, name), self)

    def reshape(self, *shape: Any) -> "_Recorded":
        return self._like(self.codes.reshape(*shape))

    def astype(self, dtype: Any, **named: Any) -> Any:
        if np.dtype(dtype).kind == "b":
            return self != 0
        if np.dtype(dtype).kind != "f" and not self.boolean:
            raise _unsupported("rounding to whole numbers")
        return _Recorded(self.recorder, self.codes.copy(), boolean=False)

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **named: Any) -> Any:  # type: ignore[override]
        name, (out,) = ufunc.__name__, named.pop("out", (None,))
        if method == "reduce":
            result = self._reduced(ufunc, **{"axis": 0, **named})
        elif method != "__call__" or set(named) - {"dtype"}:
            raise _unsupported(f"{name} in this form")
        elif name == "power" and np.isscalar(given[1]):
            result = _power(*given)
        elif name == "matmul":
            result = np.dot(*given)
        else:
            operands = list(map(self.recorder.lift, given))
            if all(operand.boolean for operand in operands):
                name = _ON_BOOLEANS.get(name, name)
            if name not in _PLAIN and name not in _COMPOSED:
                raise _unsupported(name)
            result = _COMPOSED.get(name, functools.partial(self.recorder.apply, name))(*operands)
        if out is None:
            return result
        out[...] = result
        return out

    def _reduced(self, ufunc: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
        if not isinstance(axis, int) or axis % self.ndim == self.ndim - 1:
            raise UntraceableError(_MIXES)
        rows = self._like(np.moveaxis(self.codes, axis, 0))
        rows = rows.astype(float) if ufunc in (np.add, np.multiply) else rows
        result = functools.reduce(ufunc, [rows[i] for i in range(len(rows))]).copy()
        return np.expand_dims(result, axis) if keepdims else result

    def _sorted(self, axis: Any) -> Any:
        if not isinstance(axis, int) or axis % self.ndim == self.ndim - 1:
            raise UntraceableError(_MIXES)
        rows: list[Any] = list(map(self._like, np.moveaxis(self.codes, axis, 0)))
        for low, high in _sorting_network(len(rows)):
            pair = rows[low], rows[high]
            rows[low], rows[high] = np.minimum(*pair), np.maximum(*pair)
        return np.stack(rows, axis=axis)

    def __array_function__(self, function: Any, types: Any, given: Any, named: Any) -> Any:
        name, lift = function.__name__, self.recorder.lift
        first, *rest = given
        if name in _REDUCING:
            return self._reduced(_REDUCING[name], *rest, **named)
        if name in ("sort", "partition"):  # Rows that are sorted are partitioned anywhere.
            positional = rest if name == "sort" else rest[1:]
            return self._sorted(named.get("axis", next(iter(positional), -1)))
        if name == "mean":
            total = self._reduced(np.add, *rest, **named)
            return total / (self.size // total.size)
        if name == "where" and rest:
            return self.recorder.apply("where", *given, boolean=all(lift(a).boolean for a in rest))
        if name == "clip":
            ends = dict(zip(("min", "max"), rest, strict=False))
            ends |= {key.removeprefix("a_"): value for key, value in named.items()}
            for key, extreme in (("min", np.maximum), ("max", np.minimum)):
                first = first if ends.get(key) is None else extreme(first, ends[key])
            return first
        if name == "dot" and not isinstance(first, _Recorded) and self.ndim == 2:
            return np.sum(np.asarray(first)[..., None] * self, axis=-2)
        if name.removesuffix("_like") in ("zeros", "ones", "full", "empty"):
            make = np.zeros_like if name == "empty_like" else function
            return lift(make(np.zeros(self.shape), *rest, **named))
        if name in ("shape", "ndim"):
            return getattr(self, name)
        if name not in _ARRANGING:
            raise _unsupported(name)
        if name in ("stack", "vstack", "concatenate"):
            parts = list(map(lift, first))
            made = function([part.codes for part in parts], *rest, **named)
        else:
            arrays = 2 if name == "append" else 1
            parts = list(map(lift, given[:arrays]))
            made = function(*(part.codes for part in parts), *given[arrays:], **named)
        return _Recorded(self.recorder, made, boolean=all(part.boolean for part in parts))


def checked_result(returned: Any, rows: int, shape: tuple[int, ...]) -> tuple[Any, Any]:
    if not isinstance(returned, tuple) or len(returned) != 2:
        raise InputError("a custom step must return two things: the new state and the statistic")
    if len(returned[0]) != rows or getattr(returned[1], "shape", None) != shape:
        raise InputError(
            f"a custom step must return {rows} row(s) of state, "
            "and a statistic with one value for each replication, shaped like x[0]"
        )
    return returned


def _recorded(step: Callable[..., Any], rows: int, streams: int, columns: int) -> Record:
    xp = _Recorder(columns)
    state, x = (xp.of([xp.new(k) for _ in range(n)]) for k, n in (("s", rows), ("x", streams)))
    new, statistic = checked_result(step(xp, state, x), rows, (columns,))
    *outputs, last = (xp.names[xp.lift(row).values.item()] for row in (*new, statistic))
    program = Program(tuple(xp.lists["t"]), tuple(outputs), last)
    return Record(getattr(step, "__name__", "step"), streams, tuple(xp.lists["c"]), program, step)


def record(step: Callable[..., Any], rows: int, streams: int) -> Record:
    """Twice, since a step that gives two records depends on something besides its arguments."""
    try:
        first, second = (_recorded(step, rows, streams, columns) for columns in _COLUMNS)
    except InputError:
        raise
    except Exception as error:
        cause = str(error) if isinstance(error, UntraceableError) else f"{error!r}; {_INSTEAD}"
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename != __file__]
        for frame in ([f for f in frames if "site-packages" not in f.filename] or frames)[-1:]:
            text = f" (`{frame.line}`)" if frame.line else ""
            cause = f"at line {frame.lineno} of {Path(frame.filename).name}{text}, {cause}"
        raise UntraceableError(cause) from None
    if first != second:
        raise UntraceableError(
            "it does other things from one call to the next; keep all that changes in its state"
        )
    return first
