"""A recursion, run once on symbols, becomes the lane C++ that kernels/simulation.h drives."""

import contextlib
import copy
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gpusurv.charts.base import Recursion, Traceable
from gpusurv.charts.operations import Operations, State, leaves, map_leaves
from gpusurv.common.arrays import Argument
from gpusurv.engine.symbols import Code, Rows, Symbol, elementwise

_PARAMETERS: Any = np.ndarray, np.generic
_MOST_UNROLLED = 64  # Beyond this the state is not in registers, and unrolling only costs time.
# A chart with more rows of state, or more streams, is wide: see WideRows in kernels/part.h. Its
# loops over the streams stay loops, since unrolling their square takes NVRTC minutes.
_WIDE_STATE, _FEW_STREAMS = 96, 16
_SPARE = "[[maybe_unused]] "
_READ = {"float": "real", "u32": "whole", "const float*": "reals"}


@dataclasses.dataclass(frozen=True, eq=False)
class _Window:
    """A push changes it in place, so a step reads only the window that `push` returns."""

    xp: "Tracer"
    name: str
    channels: int

    def push(self, rows: Rows) -> "_Window":
        self.xp.code.statement(f"{self.name}.push({self.xp.keep(rows).name});")
        return self

    def __getitem__(self, age: Any) -> Rows:
        code = self.xp.code
        name = code.name("then")
        code.statement(f"F32 {name}[{self.channels}];")
        code.statement(f"{self.name}.read({{}}, {name});", code.symbol(age, "u32"))
        return self.xp.array(name, self.channels)


class Tracer(Operations):
    """The operations of charts/operations.py, written down and not carried out."""

    def __init__(self, states: int, *, wide: bool) -> None:
        self.code, self.module, self.dtype, self.wide = Code(), None, np.float32, wide
        self.rows_used = states  # By the state, and then by a wide chart's working rows.
        self.windows: list[tuple[str, Symbol, int]] = []

    def _call(self, kind: str, template: str, *operands: Any) -> Any:
        return elementwise(
            lambda *each: self.code.define(kind, template, *map(self.code.lanes, each)), *operands
        )

    def maximum(self, a: Any, b: Any) -> Any:
        return self._call("F32", "larger({}, {})", a, b)

    def minimum(self, a: Any, b: Any) -> Any:
        if isinstance(a, Symbol) and a.kind == "u32":
            return self.code.define("u32", "{} ? {} : {}", a < b, a, b, infix=True)
        return self._call("F32", "smaller({}, {})", a, b)

    def sqrt(self, value: Any) -> Any:
        return self._call("F32", "root({})", value)

    def abs(self, value: Any) -> Any:
        return self._call("F32", "magnitude({})", value)

    def where(self, *operands: Any) -> Any:
        def choose(mask: Symbol, *values: Any) -> Symbol:
            lanes = map(self.code.lanes, values)
            return self.code.define("F32", "{} ? {} : {}", mask, *lanes, infix=True)

        return elementwise(choose, *operands)

    def real(self, value: Any) -> Any:
        if isinstance(value, Rows):
            return elementwise(self.real, value)
        if not isinstance(value, Symbol):
            return np.float32(value)
        template = {"Mask": "one_if({})", "I32": "to_float(U32({}))"}.get(value.kind, "float({})")
        return self.code.define("F32" if value.in_lanes else "float", template, value)

    def bits(self, value: Any) -> Any:
        return self._call("I32", "I32(bits_of({}))", value)

    def from_bits(self, bits: Any) -> Any:
        return self._call("F32", "from_bits(U32({}))", bits)

    def take(self, table: Rows, first: Any, index: Any) -> Any:
        first = self.code.symbol(first, "u32")
        return self.code.define("F32", f"entry_of({table.name} + ({{}}), {{}})", first, index)

    def full(self, value: Any, rows: int | None = None) -> Any:
        if rows is None:
            return self.code.lanes(value)
        return Rows(rows, lambda _: self.code.lanes(value))

    def arange(self, rows: int) -> Rows:
        return Rows(rows, self.real)

    def window(self, length: Any, channels: int) -> _Window:
        self.windows.append(
            (f"past{len(self.windows) or ''}", self.code.symbol(length, "u32"), channels)
        )
        return _Window(self, self.windows[-1][0], channels)

    def array(self, name: str, length: int, kind: str = "F32") -> Rows:
        code = self.code
        return Rows(length, lambda i: code.define(kind, name + "[{}]", code.symbol(i, "u32")), name)

    def table(self, name: str, shape: tuple[int, ...], first: Any = None) -> Rows:
        """A last axis of length 1 only makes an array's entries meet all replications."""
        if len(shape) > 2:
            return Rows(shape[0], lambda i: self.table(name, shape[1:], i * math.prod(shape[1:])))
        entries = self.array(name, shape[0], "float")
        return entries if first is None else Rows(shape[0], lambda i: entries[first + i])

    def stack(self, values: Sequence[Any]) -> Rows:
        name, each = self.code.name("rows"), ", ".join(["{}"] * len(values))
        self.code.statement(f"const F32 {name}[] = {{{{{each}}}}};", *map(self.code.lanes, values))
        return self.array(name, len(values))

    def each(self, count: int, row: Callable[[Any], Any]) -> Rows:
        return self.keep(Rows(count, row))

    def keep(self, rows: Rows) -> Rows:
        if rows.name:
            return rows
        kept = self._variables(rows, self.code.statement, "rows")
        self.assign(kept, rows)
        return kept

    def loop(self, count: Any, body: Callable[[Any, State], State], carried: State) -> State:
        variables = self._variables(carried, lambda text: self.code.statement(_SPARE + text), "sum")
        self.assign(variables, carried)
        with self._counting(count) as index:
            self.assign(variables, body(index, variables))
        return variables

    def when(self, now: Any, then: Callable[[], State], otherwise: Callable[[], State]) -> State:
        with self.code.block("if ({})", now):
            found = then()
            variables = self._variables(found, self.code.hoist, "chosen")
            self.assign(variables, found)
        with self.code.block("else"):
            self.assign(variables, otherwise())
        return variables

    @contextlib.contextmanager
    def _counting(self, count: Any) -> Iterator[Symbol]:
        end, most = self.code.symbol(count, "u32"), _FEW_STREAMS if self.wide else _MOST_UNROLLED
        unrolled = end.fixed and (isinstance(count, Symbol) or count <= most)
        i = self.code.name("i")
        head = f"for (u32 {i} = 0; {i} < {{}}; ++{i})"
        if unrolled:
            head = f"GS_UNROLL {head}"
        elif self.wide:
            head = f"GS_NO_UNROLL {head}"
        with self.code.block(head, end, infix=True):
            yield Symbol(self.code, "u32", i, fixed=unrolled)

    def _variables(self, like: State, declare: Callable[[str], None], hint: str) -> State:
        hints = (name for name, _ in leaves(like, hint))

        def variable(leaf: Any) -> Any:
            own = next(hints)
            if isinstance(leaf, _Window):
                return leaf
            name, several = self.code.name(own), isinstance(leaf, Rows)
            declare(self._rows_named(name, len(leaf)) if several else f"F32 {name};")
            return self.array(name, len(leaf)) if several else Symbol(self.code, "F32", name)

        return map_leaves(variable, like)

    def _rows_named(self, name: str, length: int) -> str:
        if not self.wide or length <= _FEW_STREAMS:
            return f"F32 {name}[{length}];"
        self.rows_used += length
        return f"GS_WIDE_ROWS({name}, {length}, state + {self.rows_used - length});"

    def assign(self, variables: State, values: State) -> None:
        """All as at once. Rows of one length share a loop, which reads before it writes."""
        code = self.code
        pairs = [
            (variable, value)
            for (_, variable), (_, value) in zip(leaves(variables), leaves(values), strict=True)
            if variable is not value and not isinstance(variable, _Window)
        ]
        single = [(v.name, code.lanes(value)) for v, value in pairs if isinstance(v, Symbol)]
        assert not {name for name, _ in single} & {value.name for _, value in single}
        rows = [pair for pair in pairs if isinstance(pair[0], Rows)]
        for length in dict.fromkeys(len(variable) for variable, _ in rows):
            with self._counting(length) as i:
                new = [(v.name, code.lanes(value[i])) for v, value in rows if len(v) == length]
                for name, value in new:
                    code.statement(f"{name}[{i.name}] = {{}};", value)
        for name, value in single:
            code.statement(f"{name} = {{}};", value)


def _replaced(part: Any, parameter: Callable[[str, Any], Any], name: str = "") -> Any:
    """A copy with `parameter` applied to each NumPy number and array, in a fixed order."""
    if isinstance(part, Traceable):
        part = copy.copy(part)
        vars(part).update({k: _replaced(v, parameter, k) for k, v in part.traced().items()})
    elif isinstance(part, list):
        return [_replaced(item, parameter, name) for item in part]
    return parameter(name, part) if isinstance(part, _PARAMETERS) else part


def arguments(recursion: Traceable) -> list[Argument]:
    """What the traced code reads, in its order."""
    if "_arguments" not in vars(recursion):  # Many jobs may share a part.
        vars(recursion)["_arguments"] = _arguments(recursion.traced().values())
    return vars(recursion)["_arguments"]


def _arguments(parts: Any) -> list[Argument]:
    found: list[Argument] = []
    for part in parts:
        if isinstance(part, _PARAMETERS):
            found.append(int(part) if isinstance(part, np.integer) else part)
        elif isinstance(part, Traceable | list):
            found += _arguments(part) if isinstance(part, list) else arguments(part)
    return found


def structure(part: Any) -> Any:
    """All that decides the code, which is all but the parameters' values."""
    if isinstance(part, Traceable):
        return type(part).__name__, *((k, structure(v)) for k, v in part.traced().items())
    if isinstance(part, list):
        return tuple(map(structure, part))
    return (part.dtype.kind, part.shape) if isinstance(part, _PARAMETERS) else part


def _state(xp: Tracer, like: State) -> tuple[State, State]:
    """Where each part of the state is written, and its value on entry."""
    names, size = (name for name, _ in leaves(like)), 0

    def place(leaf: Any) -> list[Any]:
        nonlocal size
        hint, first = next(names), size
        if isinstance(leaf, _Window):
            return [leaf, leaf]
        if isinstance(leaf, Rows):
            size, name = size + len(leaf), xp.code.name(hint)
            xp.code.statement(f"{_SPARE}const auto {name} = state + {first};")
            return [xp.array(name, len(leaf))] * 2
        size += 1
        written = f"state[{first}]"
        return [Symbol(xp.code, "F32", written), xp.code.define("F32", written, hint=hint)]

    places = map_leaves(place, like)
    return map_leaves(lambda p: p[0], places), map_leaves(lambda p: p[1], places)


def is_wide(recursion: Recursion) -> bool:
    many_streams = len(recursion.scores) > _FEW_STREAMS * len(recursion.scales)
    return many_streams or recursion.states > _WIDE_STATE


def _traced(recursion: Recursion) -> str:
    size, wide = recursion.states, is_wide(recursion)
    xp, members = Tracer(size, wide=wide), []
    code, rows = xp.code, "WideRows" if wide else "F32*"

    def parameter(hint: str, value: Any) -> Any:
        name = code.name(hint)
        kind = "const float*" if value.ndim else "u32" if value.dtype.kind == "i" else "float"
        members.append((kind, name))
        return xp.table(name, value.shape) if value.ndim else Symbol(code, kind, name)

    chart = _replaced(recursion, parameter)
    with code.function("explicit Traced(Reader& in)"):
        for kind, name in members:
            code.statement(f"{name} = in.{_READ[kind]}();")
    with code.function(f"void begin({rows} state) const"):
        start = chart.start(xp)
        windows = list(xp.windows)
        xp.assign(_state(xp, start)[0], start)
    with code.function(f"void restart({rows} state, Mask lanes) const"):
        places, state = _state(xp, start)
        restarted = chart.restart_where(xp, state, Symbol(code, "Mask", "lanes"))
        xp.assign(places, map_leaves(lambda p, a, b: p if a is b else a, places, restarted, state))
    head = f"step({rows} state, const F32* x, Now now, Store store, F32* statistics)"
    with code.function(f"void {head} const"):
        for name, length, channels in windows:
            code.statement(f"Window<{channels}> {name}(store, {{}}, now.turn);", length)
        places, state = _state(xp, start)
        x, time = xp.array("x", len(recursion.scores)), Symbol(code, "u32", "now.time")
        state, statistics = chart.step(xp, state, x, time)
        outputs = tuple(Symbol(code, "F32", f"statistics[{m}]") for m in range(len(statistics)))
        xp.assign((outputs, places), (statistics, state))
    return (
        f"// The step of {type(recursion).__name__}, traced from Python.\nstruct Traced {{\n"
        f"  static constexpr int kChannels = {len(recursion.scores)}, "
        f"kMembers = {len(statistics)}, kStates = {size}, "
        f"kWideRows = {xp.rows_used if wide else 0};\n"
        + "".join(f"  {kind} {name};\n" for kind, name in members)
        + "".join(f"\n{function}" for function in code.functions)
        + "};\n"
    )


@dataclasses.dataclass(frozen=True)
class _Shape:
    structure: Any
    recursion: Recursion = dataclasses.field(compare=False)


@functools.lru_cache(maxsize=256)
def _source(shape: _Shape) -> str:
    return _traced(shape.recursion)


def source(recursion: Recursion) -> str:
    """The C++ type `Traced`."""
    return _source(_Shape((len(recursion.scores), structure(recursion)), recursion))
