"""Models, charts and lists as they are typed: `name:keyword=value,...`.

A value is a number, a word, a list in [brackets], or another model or chart in (parentheses). A
JSON object with a "kind" is taken too.
"""

import re
from typing import Any

from gpusurv.common import bounds, nesting
from gpusurv.common.errors import InputError


def split(text: str, separator: str = ",") -> list[str]:
    """At each separator that is outside all brackets."""
    parts, depth, start = [], 0, 0
    for match in re.finditer(rf"[\[\]()]|{re.escape(separator)}", text):
        depth += (match[0] in "[(") - (match[0] in "])")
        if depth > bounds.NESTING:
            raise nesting.too_deep(f"{text[:40]}...")
        if depth < 0:
            break
        if match[0] == separator and not depth:
            parts.append(text[start : match.start()].strip())
            start = match.end()
    if depth:
        raise InputError(f"the brackets in {text!r} do not match")
    return [*parts, text[start:].strip()]


def _json(text: str) -> Any:
    try:
        return nesting.from_json(f"{text[:40]}...", text.encode(errors="replace"))
    except nesting.MalformedError as error:
        raise InputError(f"{text[:60]!r} is not valid JSON: {error}") from None


def value(text: str) -> Any:
    if text.startswith("[") and text.endswith("]"):
        return values(text[1:-1]) if text[1:-1].strip() else []
    if text.startswith("(") and text.endswith(")"):
        return spec(text[1:-1])
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def values(text: str) -> list[Any]:
    return [value(part) for part in split(text)]


def flat_values(text: str) -> list[Any]:
    """With or without brackets around them."""
    found = values(text)
    return found[0] if len(found) == 1 and isinstance(found[0], list) else found


def keywords(text: str) -> dict[str, Any]:
    if text.lstrip().startswith("{"):
        return _json(text)
    found: dict[str, Any] = {}
    for part in split(text) if text.strip() else []:
        name, equals, given = (piece.strip() for piece in part.partition("="))
        if not equals:
            raise InputError(
                f"{part!r} in {text!r} is not keyword=value; put a list in brackets, "
                "as in mean=[4,5]"
            )
        if (name := name.replace("-", "_")) in found:
            raise InputError(f"{name} is given twice in {text!r}")
        found[name] = value(given)
    return found


def spec(text: str) -> dict[str, Any]:
    """Charts joined by " + " are a multi-chart."""
    if text.lstrip().startswith("{"):
        return _json(text)
    if len(members := split(text, " + ")) > 1:
        return {"kind": "multi", "charts": [spec(member) for member in members]}
    kind, _, rest = text.partition(":")
    return {**keywords(rest), "kind": kind.strip().lower()}
