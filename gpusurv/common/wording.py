"""An option is a flag on the command line, and an argument in Python. A message names it with
`option` or `argument`, which put it in the reader's terms."""

import contextlib
import json
import re
import shlex
from collections.abc import Iterator

_FLAGS_NAMED_OTHERWISE = {"covariates": "covariate"}
_NEEDS_NO_QUOTES = r"[\w@%+=:,./-]+"  # What a shell leaves alone, with letters of any alphabet.
_on_the_command_line = False


@contextlib.contextmanager
def command_line() -> Iterator[None]:
    global _on_the_command_line
    before, _on_the_command_line = _on_the_command_line, True
    try:
        yield
    finally:
        _on_the_command_line = before


def on_the_command_line() -> bool:
    return _on_the_command_line


def argument(name: str) -> str:
    """An option as the subject of a sentence: `--change-at`, or `change_at` in Python."""
    if not _on_the_command_line:
        return name
    return "--" + _FLAGS_NAMED_OTHERWISE.get(name, name).replace("_", "-")


def option(name: str, value: object = None) -> str:
    """An option as the reader would type it. `name` is the Python keyword.

    ======================================  ====================  =====================
    call                                    command line          Python
    ======================================  ====================  =====================
    option("count")                         --count               count=
    option("treat", "absent=zero")          --treat absent=zero   treat="absent=zero"
    option("line_list", True)               --line-list           line_list=True
    option("trend", False)                  --no-trend            trend=False
    ======================================  ====================  =====================
    """
    if not _on_the_command_line:
        if value is None:
            return f"{name}="
        if isinstance(value, str):
            return f"{name}={json.dumps(value, ensure_ascii=False)}"
        return f"{name}={value}"
    flag = argument(name)
    if value is None or value is True:
        return flag
    if value is False:
        return flag.replace("--", "--no-", 1)
    text = str(value)
    return f"{flag} {text if re.fullmatch(_NEEDS_NO_QUOTES, text) else shlex.quote(text)}"
