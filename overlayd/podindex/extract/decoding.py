"""Bytes to text, in whatever encoding they were saved."""

import codecs
import re
import unicodedata
from contextlib import suppress

from overlayd.errors import Malformed

# Enough text to tell code pages apart; more would only cost time.
_SAMPLE_BYTES = 1 << 16
# Text has a stray control character at most. Random bytes have one in ten.
_MAX_CONTROL_SHARE = 0.02

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_CONTROLS = b"\t\n\v\f\r\x1a\x1b" + bytes(range(32, 256))
# Python's other codecs (punycode, unicode_escape, zlib...) are not for strangers to choose.
_CHARSETS = re.compile(r"cp\d+|iso8859|iso2022|koi8|mac-|euc|gb|big5|shift_jis|tis|utf-(16|32)")
# As in browsers, these labels mean the larger code page that grew out of them.
_SUPERSETS = {
    "iso8859-1": "cp1252",
    "iso8859-9": "cp1254",
    "shift_jis": "cp932",
    "gb2312": "gb18030",
    "gbk": "gb18030",
    "euc_kr": "cp949",
}
# What mail programs and browsers call these, and Python does not.
_LABELS = {
    "windows-874": "cp874",
    "windows-31j": "cp932",
    "sjis": "cp932",
    "iso-8859-8-i": "cp1255",
}
_LATIN = ("cp1250", "cp1252", "cp1254", "cp1257", "cp1258", "iso8859-2", "iso8859-4", "iso8859-13")
# The letters beyond ASCII of the larger languages that Windows-1252 serves.
_WESTERN_ALPHABETS = (
    *("àâæçèéêëîïôœùûüÿ", "äöüßé", "áéíñóúü", "àáâãçéêíóôõú", "àèéìíòóù"),
    *("åæøé", "åäöé", "àçèéíïòóúü", "áèéëíïóöü"),
)
# Greek and Cyrillic letters that no living language writes.
_ARCHAIC = re.compile(r"[\u0370-\u037b\u03d8-\u03ef\u03f7-\u03ff\u0460-\u0489]")
# Up to this many characters, a detector has too little to go on.
_FEW_CHARACTERS = 8
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)
}
# Signs that real text puts between letters. Others there betray a wrong code page.
_BETWEEN_LETTERS = "\xa0\xad‘’‚“”„«»‹›–—…•·´°®™©€£¥§±×÷²"


def decode_text(data: bytes, declared: str | None = None) -> str:
    """Raises Malformed if the bytes are not text.

    A byte-order mark is believed first, then well-formed UTF-8, then the declared charset.
    """
    for mark, codec in _BOMS:
        if data.startswith(mark):
            return data.decode(codec, "replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    charset = _charset(declared) if declared else None
    if charset and charset.startswith(("utf-16", "utf-32")) and charset.endswith("e"):
        return data.decode(charset, "replace")
    sample = data[:_SAMPLE_BYTES]
    controls = len(sample.translate(None, _NOT_CONTROLS))
    if controls > _MAX_CONTROL_SHARE * len(sample):
        if wide := _utf16(sample):
            return data.decode(wide, "replace")
        if controls > 1:
            raise Malformed("it is binary, not text")
    if charset and charset.startswith("iso2022"):  # These would pass for UTF-8.
        with suppress(UnicodeDecodeError):
            return data.decode(charset)
    if b"\x1b" in sample and b"\x1b$B" in sample:
        return data.decode("iso2022_jp_ext", "replace")
    with suppress(UnicodeDecodeError):
        text = data.decode()
        if charset == "gb18030" and _is_jumble(text[:_SAMPLE_BYTES]):
            return data.decode(charset)
        is_doubtful = 0 < len(data) - len(text) <= _FEW_CHARACTERS and _is_jumble(text)
        return data.decode("gbk") if is_doubtful and _is_short_chinese(data, "utf-8") else text
    if charset and not charset.startswith("utf"):
        with suppress(UnicodeDecodeError):
            return data.decode(charset)
    # Mostly UTF-8: cut short, or with a few words pasted in from Windows.
    damaged = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(data)
    good = damaged.encode(errors="ignore").decode()
    multibyte = len(good) - len(good.encode("ascii", "ignore"))
    if multibyte >= 2 * max(1, len(damaged) - len(good)):
        return damaged.translate(_STRAY_BYTES)
    return data.decode(_guess(data), "replace")


def _charset(label: str) -> str | None:
    label = label.strip(" \"'").lower().removeprefix("x-")
    try:
        name = codecs.lookup(_LABELS.get(label, label)).name
    except (LookupError, ValueError):
        return None
    return _SUPERSETS.get(name, name) if _CHARSETS.match(name) else None


def _guess(data: bytes) -> str:
    first = re.search(rb"[\x80-\xff]", data)
    start = max(0, first.start() - 100) & ~1 if first else 0
    sample = data[start : start + _SAMPLE_BYTES]
    if start + _SAMPLE_BYTES < len(data):
        # No multi-byte code page uses a line feed as part of a character.
        sample = sample.rpartition(b"\n")[0] or sample
    is_long = len(sample) > 2 * _FEW_CHARACTERS
    may_be_wide = b"\0" in sample or (is_long and not re.search(rb"[A-Za-z]{2}", sample))
    if may_be_wide and (wide := _utf16(sample)):
        return wide

    from chardetng_py import detect

    guess = _charset(detect(sample)) or "cp1252"
    if guess == "iso8859-2" and not re.search(rb"[a-z][\xb1\xb6]|[\xa1\xa6\xb6\xbb][a-z]", sample):
        guess = "cp1250"  # Far commoner, and the two differ in only a few letters.
    if _is_japanese(sample):
        return "cp932"
    if _is_western(sample, guess):
        return "cp1252"
    return "gb18030" if _is_short_chinese(sample, guess) else guess


def _is_jumble(text: str) -> bool:
    """Some words in GBK, such as 医学, are by chance UTF-8 for letters that spell nothing."""
    for word in re.findall(r"(?<!\w)[\xc0-\u07ff]++(?!\w)", text):
        letters = (c for c in word if unicodedata.category(c)[0] in "LM")
        scripts = {unicodedata.name(c, "?").split()[0] for c in letters} - {"COMBINING"}
        if len(scripts) > 1 or _ARCHAIC.search(word):
            return True
    return False


def _is_japanese(sample: bytes) -> bool:
    """Nearly all of CP932 starts with bytes that other code pages keep for rare signs."""
    try:
        text = sample.decode("cp932")
    except UnicodeDecodeError:
        return False
    wide = [character for character in text if character > "\x7f"]
    if sum(_is_frequent(character, "shift_jis") for character in wide) < 0.75 * len(wide):
        return False
    # But a curly quote or a dash before a letter is such a pair of bytes too.
    for word in re.findall(r"[A-Za-z\x80-\U0010ffff]+", text):
        western = word.encode("cp932").decode("cp1252", "replace")
        is_prose = re.fullmatch(r"[‘“„—–…•]?(?:[A-Za-zß-ÿŠŽšžœ]+[‘’“”—–…]*)+", western)
        is_prose = is_prose and re.search("[A-Za-z]", western)
        if not word.isascii() and (not is_prose or re.match(r".[a-z]’\w$", western)):
            return len(wide) > 1 or len(word) == 1
    return False


def _is_western(sample: bytes, guess: str) -> bool:
    """The commonest case wins while every letter is of one language, in words that look Latin."""
    text = sample.decode("cp1252", "replace")
    if re.search(r"[^\0-\x7f]{3}|\ufffd|(?<![A-Za-z])[^\0-\x7f]{2}(?![A-Za-z])", text):
        return False
    signs = re.findall(r"(?<=[^\W\d])[^\0-\x7f]|[^\0-\x7f](?=[^\W\d])", text)
    if any(sign < "\xc0" and sign not in _BETWEEN_LETTERS + "µ¡¿ªº" for sign in signs):
        return False
    if guess not in _LATIN and re.search(r"[^\0-\x7f]{2}", text):
        return False
    if guess != "cp1252" and re.search(r"\w[¡¿]|¿[a-z]|œ(?![uidst])|[êæ]\b", text):
        return False  # Those are Polish letters, in places where no Western language has these.
    letters = {letter for letter in text.lower() if letter > "\xbf" and letter.isalpha()}
    return any(letters.issubset(alphabet) for alphabet in _WESTERN_ALPHABETS)


def _is_short_chinese(sample: bytes, guess: str) -> bool:
    """A word or two of GBK is valid in most code pages, but seldom by chance all frequent."""
    wide = [character for character in sample.decode("gbk", "replace") if character > "\x7f"]
    if not 0 < len(wide) <= _FEW_CHARACTERS:
        return False
    if not all(_is_frequent(character, "gb2312") for character in wide):
        return False
    if guess == "cp949":  # Any Korean is also valid Chinese, but only Korean has spaces.
        is_spaced = re.search(rb"[\xa1-\xfe] [\xb0-\xc8]", sample)
        return not is_spaced and len(wide) <= 5
    if guess in ("cp1251", "cp1253", "koi8-u"):
        words = re.findall(r"[^\0-\x7f«»–—]+", sample.decode(guess, "replace"))
        return len(wide) <= 2 or not all(
            word.isalpha() and word[1:] == word[1:].lower() for word in words
        )
    return len(wide) <= 4 or guess not in ("euc_jp", "big5")


def _utf16(sample: bytes) -> str | None:
    """Without a byte-order mark: the order in which nearly every character is an everyday one."""
    scores = {}
    for codec in ("utf-16-le", "utf-16-be"):
        text = sample[:4096].decode(codec, "replace")
        share = 0.5 if text.endswith("\n") else 0.95  # A wide line feed is evidence too.
        if text and sum(map(_is_everyday, text)) >= share * len(text):
            scores[codec] = sum(character < "\u3100" for character in text)
    return max(scores, key=scores.__getitem__, default=None)


def _is_everyday(character: str) -> bool:
    if character < "\u1000" or "\u1e00" <= character < "\u2200" or character >= "\U0001f300":
        return character.isprintable() or character in "\t\n\f\r\xa0\xad\u200c\u200d"
    return any(_is_frequent(character, codec) for codec in _FREQUENT)


# Each East Asian standard keeps its punctuation and its few thousand frequent characters in these
# ranges, which text read in the wrong code page soon leaves.
_FREQUENT = {
    "euc_kr": ((b"\xa1\xa1", b"\xa1\xfe"), (b"\xb0\xa1", b"\xc8\xfe")),
    "gb2312": ((b"\xa1\xa1", b"\xa3\xfe"), (b"\xa8\xa1", b"\xa8\xba"), (b"\xb0\xa1", b"\xd7\xfe")),
    "shift_jis": ((b"\x81\x40", b"\x83\x96"), (b"\x88\x9f", b"\x98\x72")),
    "euc_jp": ((b"\xa1\xa1", b"\xa5\xfe"), (b"\xb0\xa1", b"\xcf\xd3")),
    "big5": ((b"\xa1\x40", b"\xa2\xfe"), (b"\xa4\x40", b"\xc6\x7e")),
}


def _is_frequent(character: str, codec: str) -> bool:
    code = character.encode(codec, "ignore")
    return len(code) == 2 and any(low <= code <= high for low, high in _FREQUENT[codec])
