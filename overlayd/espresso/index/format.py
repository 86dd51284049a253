"""The lines of ESPRESSO's files: CSV with no header and no quoting.

An error gives a line's number and never its text, which may be about someone else's document.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import unquote

from overlayd.errors import Malformed
from overlayd.podindex.extract.decoding import decode_text
from overlayd.solid import urls

# A list of 100,000 documents, or a MetaIndex of 100,000 pods.
MAX_FILE_BYTES = 8 * 2**20
# Seven digits, so that the counts of a query's words add up within 32 bits.
_WORD_LINE = re.compile(r"(f[0-9]{1,12})\s*,\s*([1-9][0-9]{0,6})")
_LIST_LINE = re.compile(rf"(f[0-9]{{1,12}})\s*,(.{{1,{urls.MAX_URL_LENGTH}}})")
# A segment that is empty, "." or "..". A whole URL has an empty one.
_ESCAPE = re.compile(r"(?:^|/)(?:\.|%2[eE]){0,2}(?:/|$)")


def lines(content: bytes) -> Iterator[tuple[int, str]]:
    """Those that are not blank, with their numbers."""
    for number, line in enumerate(re.split(r"\r\n?|\n", decode_text(content)), 1):
        if line := line.strip():
            yield number, line


def parse_word(content: bytes) -> dict[str, int]:
    """How often a word is in each document, by the document's id."""
    return {id: int(count) for id, count in _pairs(content, _WORD_LINE, "f0,2").items()}


def parse_list(content: bytes) -> dict[str, str]:
    """The paths of a reader's documents, as written, by id."""
    paths = _pairs(content, _LIST_LINE, "f0,folder/name.txt")
    if any(map(_ESCAPE.search, paths.values())):
        raise Malformed("it names something that is not a document in its pod")
    return paths


def _pairs(content: bytes, pattern: re.Pattern[str], example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for number, line in lines(content):
        if not (found := pattern.fullmatch(line)):
            raise Malformed(f"line {number} is not of the form {example}")
        if pairs.setdefault(found[1], found[2]) != found[2]:
            raise Malformed(f"line {number} contradicts an earlier one")
    return pairs


def path_in_pod(written: str) -> str:
    """A list's path in canonical form. The indexer writes some with escapes and some without."""
    segments = written.split("/")
    with suppress(UnicodeError):
        segments = [unquote(segment, errors="strict") for segment in segments]
    return "/".join(map(urls.encode_segment, segments))
