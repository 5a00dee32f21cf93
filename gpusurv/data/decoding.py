"""Bytes as text."""

import codecs
import contextlib
import re

from gpusurv.common.errors import InputError
from gpusurv.common.wording import option
from gpusurv.data.notes import Notes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = "cp932 euc_jp gb18030 cp950 cp949 cp1251 koi8_r cp866 cp1253 cp1255 cp1256 cp874 cp1252"
_DATE_WORDS = re.compile(
    "[年月日週周년월주]|날짜|일자|дата|год|недел|месяц|период|январ|феврал|март|случа",
    re.IGNORECASE,
)
_WESTERN = re.compile(
    r"(?<=[A-Za-z])[À-ÿŠšŒœŽž]{1,2}|[À-ÿŠšŒœŽž]{1,2}(?=[A-Za-z])"
    r"|(?<![^\0-\x7f])[\xa0àé°º\u2013\u2019€µ²](?![^\0-\x7f])"
)


def _code_page(content: bytes) -> str:
    """Western text has a few accents among plain letters. Of the other code pages, the best is one
    that spells a word for a date, and then the one that the detector prefers."""
    cells = dict.fromkeys(re.split(rb"[\r\n\t,;]+", content[:2_000_000]))
    sample = b" ".join([cell for cell in cells if not cell.isascii()][:500])
    western = sample.decode("cp1252", errors="replace")
    if sum(map(len, _WESTERN.findall(western))) >= 0.7 * sum(c > "\x7f" for c in western):
        return "cp1252"
    from charset_normalizer import from_bytes

    ranked = [match.encoding for match in from_bytes(sample, cp_isolation=_LEGACY.split())]
    words = {}
    for name in (*ranked, *_LEGACY.split()):
        with contextlib.suppress(UnicodeDecodeError):
            words[name] = len(set(_DATE_WORDS.findall(sample.decode(name))))
    best = max(words, key=words.__getitem__)
    return best if ranked or words[best] else "cp1252"


def decode(content: bytes, notes: Notes) -> str:
    encoding = next(
        (name for mark, name in _MARKS if content.startswith(mark)), notes.reading.encoding
    )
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
        guess = _code_page(content)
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
