"""A user's step as plain data. Running it executes nothing but the operations listed here."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gpusurv.charts import functions
from gpusurv.charts.operations import Operations
from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Array
from gpusurv.common.errors import InputError

# A comparison gives 1 or 0.
_OPERATIONS: dict[str, Callable[..., Array]] = {
    "add": lambda xp, a, b: a + b,
    "subtract": lambda xp, a, b: a - b,
    "multiply": lambda xp, a, b: xp.flushed(a * b),
    "divide": lambda xp, a, b: xp.flushed(a / b),
    "negative": lambda xp, a: -a,
    "absolute": lambda xp, a: xp.abs(a),
    "sqrt": lambda xp, a: xp.sqrt(a),
    "exp": functions.exp,
    "log": functions.log,
    "log1p": functions.log1p,
    "maximum": lambda xp, a, b: xp.maximum(a, b),
    "minimum": lambda xp, a, b: xp.minimum(a, b),
    "greater": lambda xp, a, b: xp.real(a > b),
    "greater_equal": lambda xp, a, b: xp.real(a >= b),
    "equal": lambda xp, a, b: xp.real(a == b),
    "where": lambda xp, test, a, b: xp.where(test != 0, a, b),
}
_NOT_FINITE = ("inf", "-inf", "nan")  # JSON has no such numbers, so they are stored as text.


@dataclasses.dataclass(frozen=True)
class Program:
    """An operation is its name and its operands, as in "add s0 x0". s0 is the first row of the
    state, x0 the first stream, c0 the first constant and t0 the first operation's result."""

    operations: tuple[str, ...]
    state: tuple[str, ...]
    statistic: str

    @functools.cached_property
    def _parsed(self) -> list[list[str]]:
        return [operation.split() for operation in self.operations]

    def run(
        self, xp: Operations, state: Sequence[Array], x: Array, constants: Sequence[Any]
    ) -> tuple[tuple[Array, ...], Array]:
        values = {"s": state, "x": x, "c": [xp.full(constant) for constant in constants]}
        results: list[Array] = []
        values["t"] = results

        def value(name: str) -> Array:
            return values[name[0]][int(name[1:])]

        for operation, *names in self._parsed:
            extreme = operation in ("maximum", "minimum")
            # A kernel's maximum passes on a NaN in its second operand, and NumPy's in either.
            operands = list(map(value, sorted(names) if extreme else names))
            result = _OPERATIONS[operation](xp, *operands)
            if extreme and not min(names).startswith("c"):
                result = xp.where(operands[0] == operands[0], result, operands[0])
            results.append(result)
        return tuple(map(value, self.state)), value(self.statistic)


@dataclasses.dataclass(frozen=True)
class Record:
    """`function` is what it was recorded from. It is not stored, and is None once loaded."""

    name: str
    streams: int
    constants: tuple[float | str, ...]
    program: Program
    function: Callable[..., Any] | None = dataclasses.field(default=None, compare=False)

    @property
    def __name__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<{self.name}, recorded in {len(self.program.operations)} operations>"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "function": None}

    def __call__(self, xp: Any, state: Array, x: Array) -> tuple[Any, Array]:
        if self.function:
            return self.function(xp, state, x)
        return self.program.run(Operations(xp), state, x, list(map(float, self.constants)))

    def to_dict(self) -> dict[str, Any]:
        own = {"name": self.name, "streams": self.streams, "constants": list(self.constants)}
        program = self.program
        listed = {"operations": list(program.operations), "state": list(program.state)}
        return {**own, **listed, "statistic": program.statistic}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Record":
        lists = ("constants", "operations", "state")
        if set(data) != {"name", "streams", "statistic", *lists}:
            raise InputError(
                f"a recorded step has a name, streams, {', '.join(lists)} and statistic"
            )
        for key in lists:
            checks.instance(f"a recorded step's {key}", data[key], list, "[]")
            checks.whole(f"the number of a step's {key}", len(data[key]), most=bounds.OPERATIONS)
        checks.instance("a recorded step's name", data["name"], str, '"step"')
        streams = checks.whole("streams", data["streams"], least=1, most=bounds.STREAMS)
        constants = tuple(
            stored(float(c) if c in _NOT_FINITE else checks.real("a constant", c))
            for c in data["constants"]
        )
        sizes = {"s": len(data["state"]), "x": streams, "c": len(constants)}
        known = {f"{letter}{n}" for letter, size in sizes.items() for n in range(size)}

        def check(name: Any) -> None:
            if not isinstance(name, str) or name not in known:
                raise InputError(f"the recorded step uses {name!r:.40}, which it has not defined")

        for index, line in enumerate(data["operations"]):
            checks.instance("a recorded operation", line, str, '"add s0 x0"')
            operation, *names = line.split() or [""]
            function = _OPERATIONS[checks.choice("operation", operation[:40], _OPERATIONS)]
            if len(names) != function.__code__.co_argcount - 1:
                raise InputError(f"{operation} has the wrong number of operands in the step")
            for name in names:
                check(name)
            known.add(f"t{index}")
        for name in (*data["state"], data["statistic"]):
            check(name)
        program = Program(tuple(data["operations"]), tuple(data["state"]), data["statistic"])
        return cls(data["name"], streams, constants, program)


def stored(constant: float) -> float | str:
    """As float32, in its fewest digits."""
    with np.errstate(over="ignore"):
        text = str(np.float32(constant))
    return float(text) if math.isfinite(float(text)) else text
