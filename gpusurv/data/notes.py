"""What the reader tells the user about a file."""

import dataclasses

from gpusurv.common.errors import InputError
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
    "skip": "left out",
}


@dataclasses.dataclass(frozen=True)
class Note:
    kind: str
    count: int
    text: str


class Notes(list[Note]):
    def __init__(self, reading: Reading) -> None:
        self.reading = reading

    def add(self, kind: str, text: str, count: int = 1) -> None:
        self.append(Note(kind, count, text))

    def ruled(self, kind: str, count: int, found: str, advice: str = "") -> str:
        """Record that the rule for `kind` was applied and return it, or raise if it is to."""
        rule = self.reading.rule(kind)
        others = "|".join(other for other in RULES[kind] if other not in (rule, "error"))
        if rule == "error":
            raise InputError(
                f"{found}; {advice or 'correct the file'}, or pass --treat {kind}={others}"
            )
        self.add(kind, f"{found}: {_DONE[rule]} (--treat {kind}={others} changes that)", count)
        return rule
