"""Any source as rows of text. All trimming happens here."""

import collections
import csv
import datetime
import io
import math
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from gpusurv.common import bounds
from gpusurv.common.errors import InputError
from gpusurv.data.decoding import decode
from gpusurv.data.notes import Notes

Rows = list[tuple[int, list[str]]]  # Each with its line number.

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


def tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    cell = " ".join(cell.split())
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _is_standard_input(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and str(source) == "-"


def is_pandas(source: Any) -> bool:
    """Whether it is a frame or a series. There can be none before pandas is imported."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(source, pandas.DataFrame | pandas.Series)


def source_name(source: Any) -> str:
    if is_pandas(source):
        return "the counts"
    if hasattr(source, "read"):
        return str(getattr(source, "name", "the file"))
    if not isinstance(source, str | os.PathLike):
        return "the counts"
    return "standard input" if _is_standard_input(source) else str(source)


def as_pandas(source: Any) -> Any:
    """Other libraries' tables as a pandas frame. Anything else is returned as it is."""
    library = type(source).__module__.partition(".")[0]
    if library == "polars" and hasattr(source, "lazy"):
        source = source.lazy().collect().to_dict(as_series=False)
    elif library == "pyarrow" and hasattr(source, "to_pydict"):
        return source.to_pandas()
    elif not isinstance(source, Mapping) and not (
        library in ("numpy", "polars", "pyarrow") or isinstance(source, list | tuple)
    ):
        return source
    import pandas as pd

    try:
        frame = pd.DataFrame(source)
    except (ValueError, TypeError) as error:
        raise InputError(f"they are not a table ({error})") from None
    if not isinstance(frame.columns, pd.RangeIndex):
        return frame
    if frame.shape[1] < 2 or all(map(pd.api.types.is_numeric_dtype, frame.dtypes)):
        raise InputError(
            "an array needs dates: give {'date': dates, 'cases': counts}, or "
            "pd.Series(counts, pd.date_range('2020-01-06', periods=len(counts), freq='7D'))"
        )
    return frame.rename(columns=lambda number: f"column {number + 1}")


def _content(source: Any) -> bytes:
    most = bounds.FILE_BYTES
    too_large = InputError(f"it is over the limit of {most // 10**6} MB; split it, or drop columns")
    try:
        if isinstance(source, str | os.PathLike) and not _is_standard_input(source):
            if os.path.getsize(source) > most:
                raise too_large
            with open(source, "rb") as file:
                content = file.read(most + 1)
        elif _is_standard_input(source) or hasattr(source, "read"):
            content = (source if hasattr(source, "read") else sys.stdin.buffer).read(most + 1)
        else:
            raise InputError(
                f"give a path or a table (pandas, Polars or Arrow), not {type(source).__name__}"
            )
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from error
    except UnicodeError:
        raise InputError(
            "it is not in the encoding that it was opened with; give its path"
        ) from None
    if len(content) > most:
        raise too_large
    return content.encode() if isinstance(content, str) else content


def sheets(
    source: Any, notes: Notes, choose: Callable[[list[str]], list[str]]
) -> Iterator[tuple[str, Rows]]:
    """The source's tables by name. Only a workbook has several, and `choose` picks among them."""
    source = as_pandas(source)
    if is_pandas(source):
        yield "", _frame_rows(source)
        return
    content = _content(source)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        notes.applied.add("sheet")
        yield from _workbook(content, choose)
    elif content.startswith(b"PAR1"):
        yield "", _frame_rows(_parquet(content))
    else:
        notes.applied.add("separator")
        yield "", _split(decode(content, notes), notes.reading.separator)


def _text(value: Any) -> str:
    """A typed cell, spelled so that it has only one reading."""
    if isinstance(value, str | int):
        return str(value)
    if isinstance(value, float) and not math.isnan(value):
        return str(int(value)) if value.is_integer() else f"{value:.12f}"
    import pandas as pd

    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, datetime.datetime) and value.time() != datetime.time():
        return value.isoformat(timespec="minutes")
    return value.isoformat()[:10] if isinstance(value, datetime.date) else str(value)


def _frame_rows(frame: Any) -> Rows:
    import pandas as pd

    if isinstance(frame, pd.Series):
        frame = frame.to_frame("count" if frame.name is None else frame.name)
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        names = [
            name or ("date" if i == 0 else f"index {i}") for i, name in enumerate(frame.index.names)
        ]
        frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    body = frame.astype(object).to_numpy().tolist()
    return [(line, list(map(_text, row))) for line, row in enumerate([list(frame.columns), *body])]


def _parquet(content: bytes) -> Any:
    import pandas as pd

    try:
        return pd.read_parquet(io.BytesIO(content))
    except ImportError:
        raise InputError("reading Parquet needs pyarrow; run `pip install pyarrow`") from None
    except (OSError, ValueError) as error:
        raise InputError(f"it is a damaged Parquet file ({error})") from error


def _workbook(
    content: bytes, choose: Callable[[list[str]], list[str]]
) -> Iterator[tuple[str, Rows]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in choose(book.sheet_names):
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            yield name, [(line, list(map(_text, row))) for line, row in enumerate(rows, 1)]
    except CalamineError as error:
        raise InputError(f"it is a zip file or a damaged or locked workbook ({error})") from error


def _sniff(text: str) -> str:
    """The separator that splits the most lines alike. A comma may be a number's, so it is last."""
    lines = [line for line in re.split("[\r\n]+", text[:200_000])[:300] if line.strip()]

    def agreement(separator: str) -> int:
        if not any(separator in line for line in lines):
            return 0
        rows = (
            next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
            for line in lines
        )
        return max(
            collections.Counter(len(row) for row in rows if len(row) > 1).values(), default=0
        )

    return max("\t;|,", key=agreement)


def _split(text: str, separator: str | None) -> Rows:
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=separator or _sniff(text), skipinitialspace=True
    )
    rows: Rows = []
    line = 0
    try:
        for row in reader:
            if reader.line_num - line > 1 and _swallowed(row, reader.dialect.delimiter):
                raise csv.Error
            rows.append((line + 1, row))
            line = reader.line_num
    except csv.Error:
        raise InputError(f"line {line + 1} opens a quote that it does not close") from None
    return rows


def _swallowed(row: list[str], separator: str) -> bool:
    """Whether a quoted cell has taken in what look like the following rows."""
    later = [line for cell in row for line in cell.splitlines()[1:]]
    return any(
        separator in line and re.search(r"\d[-/.]\d+[-/.]\d|\d-?W\d", line) for line in later
    )
