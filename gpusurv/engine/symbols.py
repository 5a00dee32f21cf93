"""Symbols that stand in for a step's arrays, and the C++ that their operations add up to."""

import collections
import contextlib
import dataclasses
import math
import operator
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

_LONGEST_INLINED = 56  # Characters. A longer expression gets a line of its own.
_TAKEN = "state x now store statistics lanes in begin restart step larger smaller root splat"


def _arithmetic(function: Callable[[Any, Any], Any], sign: str) -> tuple[Any, Any]:
    def apply(a: Any, b: Any) -> Any:
        if isinstance(a, Rows) or isinstance(b, Rows):
            return elementwise(function, a, b)
        return (a if isinstance(a, Symbol) else b).code.infix(sign, a, b)

    return apply, lambda a, b: apply(b, a)


class _Operand:
    __array_ufunc__ = None
    __add__, __radd__ = _arithmetic(operator.add, "+")
    __sub__, __rsub__ = _arithmetic(operator.sub, "-")
    __mul__, __rmul__ = _arithmetic(operator.mul, "*")
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv, "/")
    __floordiv__, __rfloordiv__ = _arithmetic(operator.floordiv, "/")
    __mod__, __rmod__ = _arithmetic(operator.mod, "%")
    __rshift__, __rrshift__ = _arithmetic(operator.rshift, ">>")
    __and__, __rand__ = _arithmetic(operator.and_, "&")
    __gt__, __lt__ = _arithmetic(operator.gt, ">")
    __ge__, __le__ = _arithmetic(operator.ge, ">=")
    __eq__ = _arithmetic(operator.eq, "==")[0]
    __ne__ = _arithmetic(operator.ne, "!=")[0]

    def __hash__(self) -> int:
        return id(self)

    def __bool__(self) -> bool:
        raise TypeError("a step cannot branch in Python: use xp.where or xp.when")


class Symbol(_Operand):
    """`kind` is its C++ type. F32, I32 and Mask have a lane for each replication, and float, u32
    and bool are shared. `fixed` says that the compiler knows it once loops are unrolled."""

    def __init__(self, code: "Code", kind: str, name: str = "", *, fixed: bool = False) -> None:
        self.code, self.kind, self.name, self.fixed = code, kind, name, fixed

    @property
    def in_lanes(self) -> bool:
        return self.kind[0].isupper()

    def __neg__(self) -> "Symbol":
        return self.code.define(self.kind, "-{}", self, infix=True)


class Rows(_Operand):
    """Row i is `at(i)`, worked out in the loop that needs it. So a chain of operations on rows
    becomes one loop. `name` is that of the C++ array, if they are one."""

    def __init__(self, length: int, at: Callable[[Any], Any], name: str = "") -> None:
        self.length, self.at, self.name = length, at, name

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Any]:
        return map(self.at, range(self.length))

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, slice):
            return self.at(index)
        span = range(self.length)[index]
        return Rows(len(span), lambda i: self.at(i + span.start if span.start else i))


def elementwise(function: Callable[..., Any], *operands: Any) -> Any:
    lengths = {len(one) for one in operands if isinstance(one, Rows)}
    if not lengths:
        return function(*operands)
    (length,) = lengths
    return Rows(length, lambda i: function(*(o[i] if isinstance(o, Rows) else o for o in operands)))


@dataclasses.dataclass(frozen=True, eq=False)
class _Line:
    depth: int
    template: str
    operands: Sequence[Symbol]
    defines: Symbol | None = None  # None for a statement, which may change memory.
    infix: bool = False
    hint: str = "t"


class Code:
    """The bodies of functions, one after another."""

    def __init__(self) -> None:
        self.functions: list[str] = []
        self._lines: list[_Line] = []
        self._known: collections.ChainMap[Any, Symbol] = collections.ChainMap()
        self._names = collections.Counter(_TAKEN.split())

    def name(self, hint: str) -> str:
        self._names[hint] += 1
        return hint if self._names[hint] == 1 else f"{hint}{self._names[hint]}"

    def symbol(self, value: Any, kind: str = "float") -> Symbol:
        """A Python number becomes a literal that goes with `kind`."""
        if isinstance(value, Symbol):
            return value
        if kind in ("u32", "I32"):
            return Symbol(self, "u32", str(operator.index(value)), fixed=True)
        if math.isinf(value):
            return Symbol(self, "float", "-infinity()" if value < 0 else "infinity()")
        return Symbol(self, "float", f"{np.float32(value)!s}f")

    def lanes(self, value: Any) -> Symbol:
        symbol = self.symbol(value)
        return symbol if symbol.in_lanes else self.define("F32", "splat({})", symbol)

    def define(
        self, kind: str, template: str, *operands: Symbol, infix: bool = False, hint: str = "t"
    ) -> Symbol:
        key = template, *(one.name or id(one) for one in operands)
        if key not in self._known:
            symbol = Symbol(self, kind, fixed=kind == "u32" and all(o.fixed for o in operands))
            self._lines.append(_Line(self._depth, template, operands, symbol, infix, hint))
            self._known[key] = symbol
        return self._known[key]

    def infix(self, sign: str, a: Any, b: Any) -> Symbol:
        like = (a if isinstance(a, Symbol) else b).kind
        a, b = self.symbol(a, like), self.symbol(b, like)
        if (a.kind in ("F32", "float")) != (b.kind in ("F32", "float")):
            raise TypeError(f"{a.kind} {sign} {b.kind}: convert with xp.real")
        kind = b.kind if b.in_lanes else a.kind
        if sign in (">", ">=", "==", "!="):
            kind = "Mask" if a.in_lanes or b.in_lanes else "bool"
        return self.define(kind, f"{{}} {sign} {{}}", a, b, infix=True)

    def statement(self, template: str, *operands: Symbol, infix: bool = False) -> None:
        self._lines.append(_Line(self._depth, template, operands, infix=infix))

    @property
    def _depth(self) -> int:
        return len(self._known.maps)

    @contextlib.contextmanager
    def block(self, head: str, *operands: Symbol, infix: bool = False) -> Iterator[None]:
        self.statement(head + " {{", *operands, infix=infix)
        self._known = self._known.new_child()
        yield
        self._known = self._known.parents
        self.statement("}}")

    @contextlib.contextmanager
    def function(self, head: str) -> Iterator[None]:
        names = self._names.copy()
        with self.block(f"GS_INLINE {head}"):
            yield
        self.functions.append(self._text())
        self._lines, self._names = [], names

    def hoist(self, statement: str) -> None:
        """Put a declaration before the block that is open."""
        depth, index = self._depth - 1, len(self._lines) - 1
        while self._lines[index].depth > depth:
            index -= 1
        self._lines.insert(index, _Line(depth, statement, ()))

    def _text(self) -> str:
        """Unused values are dropped. One that is used once, with no statement between, is written
        in its place."""
        uses: dict[Symbol, list[int]] = collections.defaultdict(list)
        kept, statements = [], 0
        for line in reversed(self._lines):
            statements += line.defines is None
            if line.defines is None or uses[line.defines]:
                kept.append((line, line.defines is not None and uses[line.defines] == [statements]))
                for operand in line.operands:
                    uses[operand].append(statements)
        written: dict[Symbol, tuple[str, bool]] = {}
        out = []
        for line, once in reversed(kept):
            parts = [written.get(operand, (operand.name, False)) for operand in line.operands]
            text = line.template.format(*(f"({p})" if i and line.infix else p for p, i in parts))
            if (symbol := line.defines) is not None:
                if (once and len(text) <= _LONGEST_INLINED) or line.template == "splat({})":
                    written[symbol] = text, line.infix
                    continue
                written[symbol] = self.name(line.hint), False
                text = f"const {symbol.kind} {written[symbol][0]} = {text};"
            out.append("  " * line.depth + text + "\n")
        return re.sub(r"}\s+else", "} else", "".join(out))
