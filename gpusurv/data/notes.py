"""What the reader tells the user about a file, and its account of every row and column."""

import collections
import dataclasses
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.common.wording import option
from gpusurv.data.options import RULES, Reading

_DONE = {
    "missing": "taken as missing",
    "zero": "taken as 0",
    "middle": "taken as the middle of the range",
    "top": "taken as the top of the range",
    "round": "rounded",
    "keep": "kept",
    "sum": "added up",
    "first": "the first was kept",
    "last": "the last was kept",
    "nearest": "moved to the nearest week",
    "skip": "left out",
}


@dataclasses.dataclass(frozen=True)
class Note:
    kind: str
    count: int
    text: str
    dates: tuple[str, ...] = ()  # The periods whose counts are in doubt, where the note has such.


@dataclasses.dataclass(frozen=True)
class Account:
    """How many rows went to each use, and the use of each column."""

    rows: dict[str, int] = dataclasses.field(default_factory=dict)
    columns: dict[str, str] = dataclasses.field(default_factory=dict)


class Notes(list[Note]):
    """`watched` are the streams of a design, which no guess may pass over. `given` are the options
    of this call, as against those that a design remembers, and `applied` those that had a use."""

    def __init__(
        self, reading: Reading, watched: Collection[str] = (), given: Collection[str] = ()
    ) -> None:
        self.reading, self.watched, self.given = reading, frozenset(watched), frozenset(given)
        self.applied: set[str] = set()
        self.lines: Any = []  # Every line that is not blank.
        self.passed: list[tuple[str, Any]] = []
        self.columns: dict[str, str | None] = {}

    def blank(self) -> "Notes":
        """For a trial, or for one sheet: the same options, and nothing noted yet."""
        return Notes(self.reading, self.watched, self.given)

    def adopt(self, other: "Notes", offset: int = 0, prefix: str = "") -> None:
        """`offset` is added to the other's lines, and `prefix` put before its notes."""
        self.extend(dataclasses.replace(note, text=prefix + note.text) for note in other)
        self.lines = np.append(self.lines, np.add(other.lines, offset)).astype(np.int64)
        self.passed += [(reason, np.add(lines, offset)) for reason, lines in other.passed]
        self.columns |= other.columns
        self.applied |= other.applied

    def settle(self, **options: Any) -> None:
        """What was worked out from a long history is kept for the short files that may follow."""
        self.reading = self.reading.updated(options)

    def pass_over(self, lines: Any, reason: str) -> None:
        self.passed.append((reason, lines))

    def use(self, columns: Iterable[Any], role: str) -> None:
        self.columns.update({c.name: role for c in columns if c.name in self.columns})

    def account(self, used: Any) -> Account:
        """Whatever was neither used nor passed over for a reason stops the reading."""
        left, rows = np.asarray(self.lines), collections.Counter[str]()
        for reason, lines in [("counts", used), *self.passed]:
            taken = np.isin(left, lines)
            rows[reason] += int(taken.sum())
            left = left[~taken]
        lost = [f"line {line}" for line in left[:20]]
        lost += [f"the column {name!r}" for name, role in self.columns.items() if not role]
        if lost:
            raise InputError(
                f"{some(lost)} would be left out for no known reason. That is a fault in gpusurv: "
                "please report it, and meanwhile save the table as plain dates and counts"
            )
        return Account(dict(+rows), {name: str(role) for name, role in self.columns.items()})

    def add(self, kind: str, text: str, count: int = 1, dates: Iterable[Any] = ()) -> None:
        self.append(Note(kind, count, text, tuple(map(str, dates))))

    def ruled(
        self, kind: str, count: int, found: str, advice: str = "", offered: Sequence[str] = ()
    ) -> str:
        """Record that the rule for `kind` was applied and return it, or raise if it is to.
        `offered` are the rules to advise, where not all of them would give the right counts."""
        rule = self.reading.rule(kind)
        others = [other for other in offered or RULES[kind] if other not in (rule, "error")]
        change = " or ".join(option("treat", f"{kind}={other}") for other in others)
        if rule == "error":
            raise InputError(f"{found}; {advice or 'correct the file'}, or pass {change}")
        remark = f" ({change} changes that)" if others else ""
        self.add(kind, f"{found}: {_DONE[rule]}{remark}", count)
        return rule
