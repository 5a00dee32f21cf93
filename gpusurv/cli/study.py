"""Study files: a command's options in TOML. docs/formats.md describes them."""

import json
import os
from pathlib import Path
from typing import Any

from gpusurv.common import checks, files, nesting
from gpusurv.common.errors import InputError

VERSION = 1
_PATHS = (
    "places",
    "neighbours",
    "counts",
    "output",
    "csv",
    "plot",
    "report",
    "checkpoint",
    "design",
    "seen",
)


def _as_typed(value: Any) -> Any:
    """A value as it would be typed after its option."""
    if isinstance(value, dict | list):
        return json.dumps(value, default=str)
    return value if isinstance(value, bool) else str(value)


def defaults(path: Path, context: Any) -> dict[str, Any]:
    """Options given on the command line override these."""
    try:
        study = nesting.from_toml(path, files.read_bytes(path).decode("utf-8-sig"))
    except (UnicodeDecodeError, nesting.MalformedError) as error:
        raise InputError(f"{path} is not a TOML study file: {error}") from None
    if (version := study.pop("version", VERSION)) != VERSION:
        raise InputError(f"{path} is a version {version} study file; upgrade gpusurv")
    parameters = {p.name: p for p in context.command.params if p.name != "study"}
    found = {}
    for key, value in study.items():
        name = checks.choice(
            f"option of {context.info_name} in {path}:", key.replace("-", "_"), parameters
        )
        takes_several = parameters[name].multiple or parameters[name].nargs == -1
        items = value if takes_several and isinstance(value, list) else [value]
        if name in _PATHS or (name == "holidays" and os.path.isfile(path.parent / str(value))):
            items = [path.parent / str(item) for item in items]
        typed = [_as_typed(item) for item in items]
        found[name] = typed if takes_several else typed[0]
    return found
