"""Month names, in every language that Babel knows.

One name can be two months (listopad is November in Poland and October in Croatia), so beyond a few
languages that agree with each other, a whole column has to settle on one language.
"""

import functools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

_COMMON = "en de de_AT fr es it pt nl sv da nb fi pl cs ro hu el ru"
_STYLES: Any = [(w, c) for w in ("wide", "abbreviated") for c in ("format", "stand-alone")]
_ENGLISH = "jan feb mar apr may jun jul aug sep oct nov dec"
_NUMBERED = re.compile(r"(?:m|thang )?(\d\d?)(?:\.0| ?[月월])?")
LETTERS = r"[^\s\d.,/()'_:;-]"  # With the vowel signs of Indic scripts, which \w leaves out.


def plain(text: str) -> str:
    """Without case, accents or typographic dashes."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", re.sub("[\u2010-\u2014]", "-", text.casefold()))
    return unicodedata.normalize("NFC", "".join(c for c in letters if not unicodedata.combining(c)))


def _names_in(language: str) -> Iterator[tuple[str, int]]:
    from babel.dates import get_month_names

    for style in _STYLES:
        for month, name in get_month_names(*style, locale=language).items():  # type: ignore[misc]
            yield plain(name).strip("."), month


@functools.cache
def common() -> dict[str, int]:
    found = {"sept": 9, "mrz": 3}
    for language in _COMMON.split():
        found = dict(_names_in(language)) | found
    return found


@functools.cache
def other_words() -> set[str]:
    """Those that a date may hold beside its month."""
    from babel.dates import get_day_names

    words = {"de", "del", "of", "the", "st", "nd", "rd", "th", "er", "o", "r", "den", "feira"}
    return (
        words
        | {"\u0433", "год", "года"}
        | {
            plain(name).strip(".").split("-")[0]
            for language in _COMMON.split()
            for style in _STYLES
            for name in get_day_names(*style, locale=language).values()  # type: ignore[misc]
        }
    )


def number(text: str) -> int | None:
    text = plain(text)
    return int(match[1]) if (match := _NUMBERED.fullmatch(text)) else common().get(text.strip("."))


def short_name(month: int) -> str:
    return _ENGLISH.split()[month - 1]


@functools.cache
def _every_language() -> list[dict[str, int]]:
    from babel.localedata import locale_identifiers

    # Of the regional forms, only scripts and Arabic's have months of their own.
    wanted = re.compile(r"[a-z]+(_[A-Z][a-z]{3})?|ar_(SY|MA|DZ|IQ)")
    return [
        {name: month for name, month in _names_in(language) if not re.search(r"\d", name)}
        for language in sorted(filter(wanted.fullmatch, locale_identifiers()))
    ]


def _find(text: str, names: dict[str, int]) -> int | None:
    for name in sorted((name for name in names if name in text), key=len, reverse=True):
        if re.search(rf"(?<!{LETTERS}){re.escape(name)}(?!{LETTERS})", text):
            return names[name]
    return None


def in_english(texts: Iterable[str]) -> dict[str, str]:
    """Each text with its month's name in English, if one language fits most of them."""
    wordy = {text: re.sub(r"\d+", " ", plain(text)).strip() for text in texts}
    phrases = {phrase for phrase in wordy.values() if re.search(LETTERS, phrase)}
    if not 2 <= len(phrases) <= 100:
        return {}
    best: dict[str, int] = {}
    for names in _every_language():
        found = {phrase: month for phrase in phrases if (month := _find(phrase, names))}
        best = max(best, found, key=len)
    if len(best) < 0.75 * len(phrases) or len(set(best.values())) < 2:
        return {}
    return {
        text: " ".join([short_name(best[phrase]), *re.findall(r"\d+", text)])
        for text, phrase in wordy.items()
        if phrase in best
    }
