"""An option is a flag on the command line, and an argument in Python. Messages are written with
whichever is natural, and are put into the reader's terms here."""

import contextlib
import json
import re
import shlex
from collections.abc import Iterator

_SWITCHES = "cumulative|line-list|overall|trend|no-trend"
_VALUED = (
    "by|checkpoint|count|covariate|date-order|date|encoding|exclude|frequency|holidays|population|sheet|since|"
    "thousands|treat|until|weeks|where|origin|year-start|separator"
)
_PROSE = "or|and|is|if|to|then|that|changes|for|in|as|on|with|takes|too"
_FLAG = re.compile(
    rf"(?<![\w-])--(?:({_SWITCHES})|({_VALUED})(?![\w-])"
    rf"(?: (?!(?:{_PROSE})\b|--|\()('[^']*'|[^\s,;()]+))?)(?![\w-])"
)
_ANYWHERE = "arl0|atfs|n0|season_start|false_alarm|change_at|hide_repeats|leave_out|date_order"
_LEADING = (
    "backend|dependence|devices|exclude|family|guarantee|harmonics|horizon|incomplete|median|"
    "periods|precision|quantile|replications|restart|samples|seed|separator|silence|since|"
    "threads|until|warmup"
)
_ARGUMENT = re.compile(
    rf"(?<![\w'\"/.:=-])({_ANYWHERE})(?:=|(?![\w'\"/.:-]))"
    rf"|^({_LEADING})(?= (?:must|takes|is|for|names|\d))"
)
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


def _as_argument(match: re.Match[str]) -> str:
    if switch := match[1]:
        return f"{switch.removeprefix('no-').replace('-', '_')}={not switch.startswith('no-')}"
    name = match[2].replace("-", "_") + "s" * (match[2] == "covariate")
    return f'{name}="{match[3].strip(chr(39))}"' if match[3] else f"{name}="


def _as_flag(match: re.Match[str]) -> str:
    return "--" + (match[1] or match[2]).replace("_", "-") + " " * match[0].endswith("=")


def worded(message: str) -> str:
    return (
        _ARGUMENT.sub(_as_flag, message)
        if _on_the_command_line
        else _FLAG.sub(_as_argument, message)
    )
