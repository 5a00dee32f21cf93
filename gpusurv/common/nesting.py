"""JSON and TOML whose depth is within a stated limit."""

import itertools
import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from gpusurv.common import bounds
from gpusurv.common.errors import InputError

_OTHER_BYTES = bytes(set(range(256)) - set(b'"[]{}'))


class MalformedError(ValueError):
    """Text that is not JSON, or not TOML. The caller knows what it should have been."""


def too_deep(what: object) -> InputError:
    return InputError(
        f"{what} is nested more than {bounds.NESTING} levels deep, which is the limit"
    )


def check(what: object, value: Any) -> None:
    level = [value]
    for _ in range(bounds.NESTING + 1):
        inner = (v.values() if isinstance(v, Mapping) else v for v in level)
        level = [v for items in inner for v in items if isinstance(v, dict | list | tuple)]
        if not level:
            return
    raise too_deep(what)


def from_json(what: object, content: bytes) -> Any:
    marks = re.sub(rb"\\.", b"", content).translate(None, _OTHER_BYTES)
    brackets = b"".join(marks.split(b'"')[::2])
    if (
        max(itertools.accumulate(1 if b in b"[{" else -1 for b in brackets), default=0)
        > bounds.NESTING
    ):
        raise too_deep(what)
    try:
        return json.loads(content)
    except RecursionError:  # UTF-16 can hide brackets from the count.
        raise too_deep(what) from None
    except ValueError as error:
        raise MalformedError(error) from None


def from_toml(what: object, text: str) -> dict[str, Any]:
    """A dotted key of many parts would take the parser minutes."""
    keys = (line.partition("=")[0] for line in re.split(r"[\n,]", re.sub("#.*", "", text)))
    if any(key.count(".") > bounds.NESTING for key in keys):
        raise too_deep(what)
    try:
        found = tomllib.loads(text)
    except RecursionError:
        raise too_deep(what) from None
    except ValueError as error:
        raise MalformedError(error) from None
    check(what, found)
    return found
