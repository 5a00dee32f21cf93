"""Which legacy code page a file is in. Each one decodes any bytes, so the text has to tell."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Iterable

# For each code page, its languages' letters beyond ASCII, with the commoner ones first.
_WESTERN = [
    "üäöß",
    "éèàêçôîâûëïùœ",
    "óíáéñúü",
    "ãçáéíóêõúâôà",
    "àèùòéì",
    "äåö",
    "åøæé",
    "ðíáóþöæúéý",
]
_CENTRAL = ["łężąóśćńź", "íáěýřčžéšůúňťďó", "áíčýžšúľéťňôäďóĺŕ", "éáöőóíüúű", "čšžćđ", "ăîşţâ"]
_ALPHABETS = {
    "cp1252": _WESTERN,
    "cp1250": _CENTRAL,
    "cp1254": ["ıüşçğöâîİ"],
    "cp1257": ["ėšųįžąūčę", "āēīšūņļžķčģ", "äõüöšž"],
    "cp850": _WESTERN,
    "iso8859_2": _CENTRAL,
    "cp852": _CENTRAL,
    "mac_roman": _WESTERN,
}
_SAMPLE_BYTES = 2_000_000
_SIGNS = "\xa0°ºª\u2013\u2014\u2018\u2019“”„«»€£µ²³§©®±…·"
_VOWELS = "aeiouy\u0131æøœ"
# Scores are logarithms of rough chances.
_LATER_LETTER = -0.15  # For each place down an alphabet.
_FOREIGN_LETTER = -4.0  # One of another language of the same code page, as in a list of places.
_ODD_PLACE = -3.0  # As for a vowel between vowels.
_IMPOSSIBLE = -12.0
_NOT_WESTERN = -1.0  # Once for the file, so that Western wins where the text is as good.
_RARE_LANGUAGE = -2.0  # Icelandic, whose letters stand where Turkish has its own.

_AMONG_PLAIN = re.compile(
    rb"(?<=[A-Za-z])[\x80-\xff]{1,3}|[\x80-\xff]{1,3}(?=[A-Za-z])"
    rb"|(?<![^\0-\x7f])[\x80-\xff](?![^\0-\x7f])"
)
_OTHER_SCRIPTS = "cp932 euc_jp gb18030 cp950 cp949 cp1251 koi8_r cp866 cp1253 cp1255 cp1256 cp874"
_DATE_WORDS = re.compile(
    "[年月日週周년월주]|날짜|일자|дата|год|недел|месяц|период|январ|феврал|март|случа",
    re.IGNORECASE,
)


def _is_vowel(letter: str) -> bool:
    return unicodedata.normalize("NFD", letter.lower())[0] in _VOWELS


def _place_score(before: str, letter: str, after: str) -> float:
    """How well a letter sits between its neighbours, in any language."""
    if letter.isupper() and before.islower():
        return 2 * _ODD_PLACE
    if letter.islower() and letter != "ß" and after.isupper():
        return 2 * _ODD_PLACE
    before_vowel = after.isalpha() and _is_vowel(after)
    if (letter in "ñÑ" and not before_vowel) or (letter in "ńŃ" and before_vowel):
        return _ODD_PLACE
    neighbours = [_is_vowel(other) for other in (before, after) if other.isalpha()]
    alike = [is_vowel == _is_vowel(letter) for is_vowel in neighbours]
    if not alike:
        return 0 if letter in "àéèåí" else _ODD_PLACE
    if all(alike):
        return _ODD_PLACE if len(alike) == 2 else _ODD_PLACE / 2
    return _ODD_PLACE / 6 if _is_vowel(letter) and any(alike) else 0


def _score(text: str, alphabet: str, all_letters: str) -> float:
    total = _RARE_LANGUAGE if "þ" in alphabet else 0.0
    padded = f" {text} "
    for match in re.finditer(r"[^\0-\x7f]", padded):
        before, character, after = padded[match.start() - 1], match[0], padded[match.end()]
        small = character if character == "İ" else character.lower()
        if character in _SIGNS:
            in_a_word = before.isalpha() and after.isalpha() and character not in "\xa0\u2019\u2013"
            total += _IMPOSSIBLE if in_a_word else _FOREIGN_LETTER
        elif small in all_letters:
            total += _place_score(before, character, after)
            if small in alphabet:
                total += _LATER_LETTER * alphabet.index(small) - math.log(len(alphabet)) / 2
            else:
                total += _FOREIGN_LETTER
        else:
            total += _IMPOSSIBLE
    return total


def _latin(sample: bytes) -> tuple[str, float]:
    """The code page in which the words are most like those of one language, and its score."""
    scores = {}
    for name, alphabets in _ALPHABETS.items():
        text = sample.decode(name, errors="replace")
        best = max(_score(text, alphabet, "".join(alphabets)) for alphabet in alphabets)
        scores[name] = best if name == "cp1252" else best + _NOT_WESTERN
    name = max(scores, key=scores.__getitem__)
    return name, scores[name]


def guess(content: bytes, names: Iterable[str] = ()) -> str:
    """`names` are those of a design or of options. A code page that spells them comes first, so
    that a design finds its streams however short the file is."""
    likeliest = _by_letters(content)
    words = {word for name in names for word in re.split(r" / |!?=", name) if not word.isascii()}

    def spelled(code_page: str) -> int:
        text = content[:_SAMPLE_BYTES].decode(code_page, errors="replace")
        return sum(word in text for word in words)

    if not words:
        return likeliest
    return max((likeliest, *_ALPHABETS, *_OTHER_SCRIPTS.split()), key=spelled)


def _by_letters(content: bytes) -> str:
    """Latin text has a few accents among plain letters. Of the other code pages, the best is one
    that spells a word for a date, and then the one that the detector prefers."""
    words = dict.fromkeys(re.split(rb"[\r\n\t,; ]+", content[:_SAMPLE_BYTES]))
    sample = b" ".join([word for word in words if not word.isascii()][:500])
    latin, score = _latin(sample)
    high = len(re.findall(rb"[\x80-\xff]", sample))
    beside_plain = _AMONG_PLAIN.findall(sample)
    if sum(map(len, beside_plain)) >= 0.7 * high and score >= (_FOREIGN_LETTER - 1) * high:
        return latin
    from charset_normalizer import from_bytes

    scripts = _OTHER_SCRIPTS.split()
    ranked = [match.encoding for match in from_bytes(sample, cp_isolation=scripts)]
    date_words = {}
    for name in (*ranked, *scripts):
        with contextlib.suppress(UnicodeDecodeError):
            date_words[name] = len(set(_DATE_WORDS.findall(sample.decode(name))))
    best = max(date_words, key=date_words.__getitem__)
    return best if ranked or date_words[best] else latin
