"""Bytes as text."""

import codecs

from gpusurv.common.errors import InputError
from gpusurv.common.wording import option
from gpusurv.data import codepages
from gpusurv.data.notes import Notes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, notes: Notes) -> str:
    encoding = next(
        (name for mark, name in _MARKS if content.startswith(mark)), notes.reading.encoding
    )
    notes.applied.add("encoding")
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try utf-8, cp1252 or cp1250") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if encoding:
            raise InputError(
                f"line {line} is not {encoding}; name another with {option('encoding')}"
            ) from None
        lenient = content.decode("utf-8", errors="replace")
        if sum(c > "\x7f" for c in lenient) > 4 * lenient.count("\ufffd"):
            raise InputError(
                f"line {line} is not UTF-8, though the rest is; correct it, "
                f"or pass {option('encoding')}"
            ) from None
        reading = notes.reading
        known = [*notes.watched, *reading.date, *reading.count, *reading.by, *reading.where]
        guess = codepages.guess(content, known)
        text = content.decode(guess, errors="replace")
        notes.add(
            "encoding",
            f"line {line} is not UTF-8, so the file was read as {guess}; "
            f"if names look wrong, pass {option('encoding')}",
        )
    except ValueError:
        raise InputError(f"it is not {encoding}; name another with {option('encoding')}") from None
    text = text.rstrip("\0\x1a")
    if 0 < text.count("\0") < 4 and "\ufffd" not in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line} holds a NUL character; remove it")
    if "\0" in text:
        raise InputError("it is not text, a workbook or Parquet; if it is compressed, unpack it")
    return text
