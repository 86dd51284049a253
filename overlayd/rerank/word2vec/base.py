"""Base vectors that a user brings: word2vec's text or binary format, or GloVe's, plain or gzipped.

They are streamed, since published sets are gigabytes and few of their words are needed.
"""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Callable, Collection, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from overlayd.catalog.summary import Keys
from overlayd.errors import BadInput, Malformed
from overlayd.ranking.analyzer import Analyzer
from overlayd.rerank.vectors import Vectors
from overlayd.rerank.word2vec.messages import MAX_DIMENSIONS, matrix

# Twice the longest line of the widest vectors.
_MAX_LINE = 64 * MAX_DIMENSIONS
_FIX = "Give word2vec's text or binary format, or GloVe's: a word and its numbers on each line."

# A word, where it stands, and how to read its vector if it is wanted.
_Entry = tuple[str, str, Callable[[], Vectors]]


def read_base(
    path: Path, wanted: Collection[int], analyzer: Analyzer, keys: Keys
) -> tuple[int, dict[int, Vectors]]:
    """The dimensions, and vectors by term hash. Of the words with one stem, the first counts."""
    found: dict[int, Vectors] = {}
    dimensions = 0
    try:
        if not path.is_file():
            raise BadInput("There is no such file.")
        with path.open("rb") as file:
            zipped = file.read(2) == b"\x1f\x8b"
        with gzip.open(path) if zipped else path.open("rb") as stream:
            for word, place, vector in _entries(stream):
                terms = analyzer.query_terms(word) if word.isalnum() else {}
                term = int(keys.terms(terms)[0]) if len(terms) == 1 else -1
                try:
                    dimensions = dimensions or len(vector())
                    if term in wanted and term not in found:
                        found[term] = vector()
                except (ValueError, Malformed):
                    raise BadInput(
                        f"{place} has a value that is not a usable number. {_FIX}"
                    ) from None
        if not dimensions:
            raise BadInput(f"It holds no vectors. {_FIX}")
    except (OSError, EOFError, zlib.error) as error:
        raise BadInput(
            f"Cannot read {path}: {getattr(error, 'strerror', None) or error}."
        ) from None
    except UnicodeError:
        raise BadInput(f"{path} is not in UTF-8 or UTF-16. Save it as UTF-8.") from None
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None
    return dimensions, found


def _entries(stream: Any) -> Iterator[_Entry]:
    start = stream.read(_MAX_LINE)
    stream.seek(0)
    if start.startswith((b"\x80", b"\x93NUMPY", b"PK")):
        raise BadInput(
            "This is a pickle or an archive, which is not loaded. Unpack it, or export it with "
            "gensim's save_word2vec_format."
        )
    header = re.match(rb"([0-9]{1,12}) ([0-9]{1,6}) ?\n[^ ]* (.{1,1024})", start, re.DOTALL)
    if header and not re.fullmatch(rb"[-+.,0-9a-zA-Z\s]+", header[3].partition(b"\n")[0]):
        stream.readline()
        return _binary(stream, int(header[1]), _checked(int(header[2])))
    encoding = "utf-8-sig"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in start[:2]:
        encoding = "utf-16-le" if start[0] else "utf-16-be"
    return _text(io.TextIOWrapper(stream, encoding))


def _binary(stream: Any, count: int, dimensions: int) -> Iterator[_Entry]:
    for number in range(1, count + 1):
        word = bytearray()
        while (byte := stream.read(1)) not in (b" ", b"") and len(word) < _MAX_LINE:
            word += byte
        data = stream.read(4 * dimensions)
        if byte != b" " or len(data) != 4 * dimensions:
            raise BadInput(f"It ends at word {number:,} of {count:,}. Fetch it again.")
        # The original tool cuts long words in the middle of a character.
        yield word.decode(errors="replace").strip(), f"Word {number:,}", partial(_vector, data)


def _text(stream: io.TextIOBase) -> Iterator[_Entry]:
    lines = enumerate(iter(partial(stream.readline, _MAX_LINE), ""), 1)
    rows: Iterator[tuple[int, list[str]]]
    rows = ((number, fields) for number, line in lines if (fields := line.split()))
    if (first := next(rows, None)) is None:
        return
    promised = None
    if len(first[1]) == 2 and all(re.fullmatch("[0-9]{1,12}", field) for field in first[1]):
        promised, dimensions = map(int, first[1])
    else:
        rows, dimensions = chain([first], rows), len(first[1]) - 1
    _checked(dimensions)
    count = 0
    for number, fields in rows:
        count += 1
        # Some sets have a few words with spaces in them, or that are a kind of space.
        word, values = fields[:-dimensions], fields[-dimensions:]
        spaced = len(word) > 1 and not re.fullmatch(r"-?[0-9]*\.[0-9]+(e.*)?", word[-1])
        if (
            len(values) < dimensions
            or (len(word) > 1 and not spaced)
            or (not word and values[0].isalpha())
        ):
            raise BadInput(f"Line {number:,} does not have a word and {dimensions} numbers. {_FIX}")
        yield " ".join(word), f"Line {number:,}", partial(_parsed, values)
    if promised is not None and count < promised:
        raise BadInput(f"It has {count:,} of the {promised:,} words that its first line promises.")


def _checked(dimensions: int) -> int:
    if not 1 <= dimensions <= MAX_DIMENSIONS:
        raise BadInput(
            f"Vectors must have 1 to {MAX_DIMENSIONS:,} numbers, not {dimensions:,}. {_FIX}"
        )
    return dimensions


def _parsed(values: list[str]) -> Vectors:
    with np.errstate(over="ignore"):
        return _vector(np.array(list(map(float, values))).astype("<f4").tobytes())


def _vector(data: bytes) -> Vectors:
    return matrix(data, 1, len(data) // 4).ravel()
