"""Version 2's normal forms: of a whole text, and of the letters within a word."""

import re
import unicodedata

from overlayd.ranking.tokenizers.version1 import BASE_LETTERS

# NFKC would turn these into letters and digits that stick to the word before: footnote marks,
# fractions, numbers in circles, and the signs for trade and service marks.
_SET_APART = re.compile(
    "[²³¹\u2070-\u207f\u1d2c-\u1d6a\u1d9c-\u1dbf]+|[¼-¾\u2150-\u215f\u2460-\u24ff\u2776-\u2793]"
)
_UNIT_BEFORE = re.compile(r"(?<![^\W\d_])[kcdmµμ]?m\Z")
_PUNCTUATION = str.maketrans(
    {
        **dict.fromkeys("’‘ʼ´`", "'"),
        **dict.fromkeys("\u2010\u2011", "-"),
        # Keycaps, skin tones and signs that are no part of a word.
        **dict.fromkeys("™℠©®\u20e3\U0001f3fb\U0001f3fc\U0001f3fd\U0001f3fe\U0001f3ff", " "),
        **dict.fromkeys(
            "\u00ad\u200d\u2060\ufeff\u0640" + "".join(map(chr, range(0xFE00, 0xFE10)))
        ),
        "\u066b": ".",  # Arabic's decimal and thousands separators.
        "\u066c": ",",
    }
)
# Accents of Latin, Greek and Cyrillic, and Hebrew and Arabic vowel signs, hamza included.
# Other marks, such as Japanese voicing and Indic vowels, change the word and are kept.
_MARKS = re.compile(
    "[\u0300-\u036f\u1ab0-\u1aff\u1dc0-\u1dff\u0591-\u05bd\u05c1\u05c2"
    "\u0610-\u061a\u064b-\u065f\u0670\u06d6-\u06dc\u06df-\u06e4]"
)
# Forms that writers of Arabic and Persian use for one another.
_LETTERS = BASE_LETTERS | str.maketrans(
    {"ٱ": "ا", "ى": "ي", "ی": "ي", "ے": "ي", "ک": "ك", "ة": "ه", "ۃ": "ه", "ە": "ه", "ہ": "ه"}
)
_DIGIT = re.compile(r"(?![0-9])\d")
# How German and the Nordic languages are typed on a keyboard that lacks their letters.
_SPELT_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa"})


def normalise(text: str) -> str:
    """One spelling for each kind of punctuation, digit and letter form. Case is kept."""
    if text.isascii():
        return text.replace("`", "'")
    # Twice, since the first keeps signs from becoming letters and NFKC makes more punctuation.
    text = _SET_APART.sub(_set_apart, text).translate(_PUNCTUATION)
    text = unicodedata.normalize("NFKC", text).translate(_PUNCTUATION)
    return _DIGIT.sub(lambda digit: str(int(digit[0])), text)


def fold(word: str) -> str:
    """A lower-case word without its accents."""
    if word.isascii():
        return word
    bare = _MARKS.sub("", unicodedata.normalize("NFD", word))
    return unicodedata.normalize("NFC", bare).translate(_LETTERS)


def spelt_out(word: str) -> str:
    """`mueller` for `müller`."""
    return word if word.isascii() else unicodedata.normalize("NFC", word).translate(_SPELT_OUT)


def _set_apart(mark: re.Match[str]) -> str:
    before = mark.string[max(mark.start() - 3, 0) : mark.start()]
    is_unit = mark[0] in ("²", "³") and _UNIT_BEFORE.search(before)  # People type m² as m2.
    return mark[0] if is_unit else f" {mark[0]} "
