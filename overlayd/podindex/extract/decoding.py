"""Bytes to text, in whatever encoding they were saved."""

import codecs
import re
from collections import Counter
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
_GUESSES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("koi8_r", "cp866", "cp932", "euc_jp", "gb18030", "big5", "cp949"),
)
# The letters beyond ASCII of each language that a Latin code page serves.
_ALPHABETS = {
    "cp1252": (
        *("àâæçèéêëîïôœùûüÿ", "äöüßé", "áéíñóúü", "àáâãçéêíóôõú", "àèéìíòóù"),
        *("åæøé", "åäöéšž", "áæðéíóöúýþ", "àçèéíïòóúü", "áèéëíïóöü"),
    ),
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    "cp1254": ("âçğıîöşûü",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž"),
}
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
    if b"\x1b" in sample and b"\x1b$B" in sample:
        return data.decode("iso2022_jp_ext", "replace")
    with suppress(UnicodeDecodeError):
        return data.decode()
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
    try:
        name = codecs.lookup(label.strip(" \"'").lower().replace("windows-874", "cp874")).name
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
    if codec := _latin(sample) or _utf16(sample) or _by_script(sample):
        return codec

    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(_GUESSES), preemptive_behaviour=False).best()
    return best.encoding if best else "cp1252"


def _latin(sample: bytes) -> str | None:
    """Statistical detectors misread short Western texts, which are the commonest case."""
    high = sum(map(len, re.findall(rb"[\x80-\xff]+", sample)))
    in_runs = sum(map(len, re.findall(rb"[\xa1-\xff]{4,}|(?:[\x81-\x9f][\x80-\xff]){2,}", sample)))
    if in_runs * 2 > high or not re.search(rb"[A-Za-z]", sample):
        return None
    fits, plausible = [], []
    for codec, alphabets in _ALPHABETS.items():
        text = sample.decode(codec, "replace")
        odd = re.findall(r"(?<=[^\W\d])[^\0-\x7f](?=[^\W\d])|\ufffd", text)
        if sum(not sign.isalpha() and sign not in _BETWEEN_LETTERS for sign in odd) * 20 > high:
            continue
        plausible.append(codec)
        letters = Counter(c for c in text.lower() if c > "\xbf" and c.isalpha())
        fit = max(sum(letters[c] for c in alphabet) for alphabet in alphabets)
        # A few foreign names in an English text are no evidence of another code page.
        native = len(letters) >= 3 and letters.total() * 25 > len(text)
        if fit >= 0.95 * letters.total() and (native or codec == plausible[0]):
            fits.append(codec)
    return next(iter(fits + plausible), None)


def _utf16(sample: bytes) -> str | None:
    """Without a byte-order mark: the order in which nearly every character is an everyday one."""
    scores = {}
    for codec in ("utf-16-le", "utf-16-be"):
        text = sample[:4096].decode(codec, "replace")
        if text and sum(map(_is_everyday, text)) >= 0.95 * len(text):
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


def _by_script(sample: bytes) -> str | None:
    """Settles the clear cases, in which a sentence is too little for a statistical detector."""
    for codec, frequent in (("cp1251", "оеаинтсрвліь"), ("cp1253", "αάοόιίεέτσςνηήυρ")):
        words = re.findall(r"[^\W\d_a-zA-Z]+", sample.decode(codec, "replace"))
        letters = "".join(word.lower() for word in words if word[1:].islower())
        high = len(sample) - len(sample.decode("ascii", "ignore"))
        if sum(map(letters.count, frequent)) >= 0.6 * high:
            return codec
    # Any Korean text is also valid Chinese, but only Korean puts spaces between words.
    spaced = re.search(rb"[\xa1-\xfe] [\xb0-\xc8]", sample)
    for codec in _FREQUENT:
        if codec == "euc_kr" and not spaced:
            continue
        wide = [c for c in sample[:4096].decode(codec, "replace") if c > "\x7f"]
        if wide and sum(_is_frequent(c, codec) for c in wide) >= 0.95 * len(wide):
            return _SUPERSETS.get(codec, codec)
    return None
