"""Results for programs and spreadsheets."""

import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def plain(value: Any) -> Any:
    """As JSON types. JSON has no NaN or infinity, so those become null."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=1, allow_nan=False)


def _cell(value: Any) -> Any:
    if isinstance(value, list | tuple):
        value = " ".join(map(str, value))
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return "'" + value  # Or a spreadsheet would run it.
    return value


def to_csv(frame: "pd.DataFrame") -> bytes:
    """UTF-8. Text beyond ASCII gets a byte-order mark, without which Excel misreads it."""
    safe = frame.copy()
    for index, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufM":
            safe.isetitem(index, frame.iloc[:, index].map(_cell))
    text = safe.rename(columns=_cell).to_csv(
        index=False, float_format="%.10g", lineterminator="\r\n"
    )
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
