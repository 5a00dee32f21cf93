"""Numbers as people write them, and what stands in for a number."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.errors import InputError
from gpusurv.common.wording import option

_PLACEHOLDERS = {
    "blank": [""],
    "na": [
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "nan",
        "null",
        "none",
        "missing",
        "unknown",
        "#n/a",
        "<na>",
        ".",
        "..",
        "...",
        ":",
        "?",
        "nd",
        "n.d.",
        "k.a.",
    ],
    "x": ["x", "[x]"],
    "dash": ["-", "--", "\u2013", "\u2014", "\u2212"],
    "suppressed": ["*", "**", "[c]", "suppressed"],
}
_KIND = {text: kind for kind, texts in _PLACEHOLDERS.items() for text in texts}
_BELOW = re.compile(r"(<=?|\u2264) ?(\d{1,9})|([01]) ?(?:-|\u2013|to) ?(\d{1,9})")
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{2}})*(\{mark}\d{{3}})+") for mark in ",."
}
# Eurostat's letters, a remark in brackets, or a footnote's sign.
_FLAG = re.compile(
    r"(?<=[\d:])(?: @?[bcdefnprsuz]{1,3}| ?\([a-z ]+\)| ?\[[^\[\]]+\]"
    r"| ?[*\u2020\u2021\u00b9\u00b2\u00b3\u2074-\u2079]+)$"
)
_SPACED = re.compile(r"(?<=\d)[ '\u2019_](?=\d{3}(?!\d))")


def placeholder(text: str) -> str | None:
    """The kind of stand-in that `text` is, if it is one."""
    kind = _KIND.get(_FLAG.sub("", text.lower()) if text.startswith(":") else text.lower())
    return kind or ("suppressed" if _BELOW.fullmatch(text) else None)


def suppressed_range(text: str) -> tuple[int, int] | None:
    """The counts that "<5" or "1-4" stands for. Zeros are published, so it starts at 1."""
    match = _BELOW.fullmatch(text)
    if not match:
        return None
    top = int(match[4]) if match[4] else int(match[2]) - (match[1] == "<")
    return min(int(match[3] or 1), max(top, 0)), max(top, 0)


def flag(text: str) -> str:
    """The mark after a number, as in 39 p."""
    match = None if text.isdigit() and text.isascii() else _FLAG.search(text.lower())
    return match[0].strip() if match else ""


def _bare(text: str) -> str:
    text = _SPACED.sub("", _FLAG.sub("", text.lower()).replace("\u2212", "-")).lstrip("'")
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def looks_like_number(text: str) -> bool:
    return (text.isascii() and text.isdigit()) or bool(_NUMBER.fullmatch(_bare(text)))


class AmbiguousError(InputError):
    pass


def _thousands_mark(numbers: Sequence[str]) -> str:
    """Decided from the whole column, since 1.234 alone has two readings."""
    marked = [text for text in numbers if "," in text or "." in text]
    for text in marked:
        if "," in text and "." in text:
            return "," if text.index(",") < text.index(".") else "."
    for mark in ",.":
        using = [text for text in marked if mark in text]
        if not using or not all(_GROUPED[mark].fullmatch(text) for text in using):
            continue
        hundreds = any(len(text) == 3 and text.isdigit() for text in numbers)
        if mark == "," or hundreds or any(text.count(mark) > 1 for text in using):
            return mark
        raise AmbiguousError(
            f"{using[0]} may have a thousands mark or a decimal point; "
            f"pass {option('thousands', '.')} or {option('thousands', 'none')}"
        )
    return "none"


def parse(texts: Sequence[str], thousands: str | None) -> NDArray[np.float64]:
    """NaN where a text is no number."""
    bare = [text if text.isdecimal() else _bare(text) for text in texts]
    numeric = {index: text for index, text in enumerate(bare) if _NUMBER.fullmatch(text)}
    mark = thousands or _thousands_mark(list(numeric.values()))
    values = np.full(len(texts), np.nan)
    for index, text in numeric.items():
        if mark in text:
            grouped = _GROUPED[mark].match(text)
            if not grouped or mark in text[grouped.end() :] or text[grouped.end() :][:1].isdigit():
                continue
            text = text.replace(mark, "")
        if text.count(",") + text.count(".") <= 1:
            values[index] = float(text.replace(",", "."))
    values[np.abs(values) > 2**53] = np.nan
    return values
