"""Files in LETOR's format: `GRADE qid:ID 1:VALUE 2:VALUE ... # comment`."""

import math
import re
from array import array
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from overlayd.errors import BadInput, OverlaydError
from overlayd.files import read_up_to
from overlayd.lab.learn.queries import Data, Judged, Queries
from overlayd.learn.features import standardised
from overlayd.podindex.extract.decoding import decode_text

# A fold of MSLR-WEB10K has 840 MB and 100 million values. A file is held in memory.
MAX_FILE_BYTES = 2**30
MAX_VALUES = 2**28
# Yahoo's set, the widest in common use, has 700.
MAX_FEATURES = 4096
# The gain of a grade is exponential in it.
MAX_GRADE = 31
_EXAMPLE = "2 qid:7 1:0.5 3:12"
_SPACED_COLON = re.compile(r"\s*:\s*")


@dataclass(slots=True)
class _Query:
    grades: list[int] = field(default_factory=list)
    sizes: list[int] = field(default_factory=list)
    numbers: "array[int]" = field(default_factory=lambda: array("q"))
    values: "array[float]" = field(default_factory=lambda: array("d"))


def read_letor(train: Path, test: Path) -> Data:
    files = [_read(train), _read(test)]
    numbers = np.array(sorted({n for file in files for query in file for n in set(query.numbers)}))
    if not 0 < len(numbers) <= MAX_FEATURES:
        raise BadInput(f"The files have {len(numbers):,} features. Give 1 to {MAX_FEATURES:,}.")
    for path, file in zip((train, test), files, strict=True):
        sizes = [len(query.grades) for query in file]
        if max(sum(sizes) * len(numbers), max(sizes) * len(sizes)) > MAX_VALUES:
            raise BadInput(f"{path} makes a table of over {MAX_VALUES:,} values. Use a part of it.")
        if not any(any(query.grades) for query in file):
            raise BadInput(f"{path} has no relevant document: no line's grade is above 0.")
    gains = 2.0 ** np.arange(1 + max(max(query.grades) for file in files for query in file)) - 1
    # Files are often sorted by grade, which would flatter any ranker that leaves ties.
    generator = np.random.default_rng(0)

    def judged(query: _Query) -> Judged:
        count = len(query.grades)
        features = np.zeros((count, len(numbers)))
        rows = np.repeat(np.arange(count), query.sizes)
        features[rows, np.searchsorted(numbers, query.numbers)] = query.values
        order = generator.permutation(count)
        grades = np.array(query.grades)[order]
        scaled = standardised(features[order]).astype(np.float32)
        return Judged(scaled, np.zeros(count), grades, grades)

    return Data(*(Queries.of([judged(query) for query in file], gains) for file in files))


def read_lines(path: Path) -> list[str]:
    """Of a text file in any encoding, with any line ends."""
    content = read_up_to(path, MAX_FILE_BYTES)
    if len(content) > MAX_FILE_BYTES:
        raise BadInput(f"{path} is over {MAX_FILE_BYTES >> 20:,} MiB. Use a part of it.")
    try:
        text = decode_text(content)
    except OverlaydError:
        raise BadInput(f"{path} is not text. If it is compressed, unpack it first.") from None
    # Files joined with `cat` keep their byte-order marks, and DOS ended a file with Ctrl-Z.
    return re.split(r"\r\n|\r|\n", text.replace("\ufeff", "").rstrip("\x1a"))


def _read(path: Path) -> list[_Query]:
    queries: dict[str, _Query] = {}
    for number, line in enumerate(read_lines(path), 1):
        if content := line.partition("#")[0].strip():
            try:
                _add(queries, content)
            except BadInput as error:
                raise BadInput(
                    f"{path}, line {number}: {error}. Write lines such as `{_EXAMPLE}`."
                ) from None
    if not queries:
        raise BadInput(f"{path} has no judged documents. Write lines such as `{_EXAMPLE}`.")
    return list(queries.values())


def _add(queries: dict[str, _Query], line: str) -> None:
    if ": " in line or " :" in line:
        line = _SPACED_COLON.sub(":", line)
    first, *rest = line.split()
    try:
        grade = float(first)
    except ValueError:
        grade = math.nan
    if not grade.is_integer() or grade > MAX_GRADE:
        raise BadInput(f"the grade {first[:40]!r} is not a whole number up to {MAX_GRADE}")
    if not rest or rest[0][:4].lower() != "qid:" or not rest[0][4:]:
        raise BadInput("the grade is not followed by a query's id")
    query = queries.setdefault(rest[0][4:], _Query())
    before = len(query.numbers)
    for pair in rest[1:]:
        name, _, text = pair.partition(":")
        try:
            # LETOR 4.0 writes NULL for a feature that a document lacks.
            value = 0.0 if text == "NULL" else float(text)
            query.numbers.append(int(name))
        except (ValueError, OverflowError):
            value = math.nan
        if not math.isfinite(value):
            raise BadInput(f"{pair[:40]!r} is not a feature's number and a finite value")
        query.values.append(value)
    if len(set(query.numbers[before:])) < len(rest) - 1:
        raise BadInput("a feature is given twice")
    # Unjudged documents are graded -1.
    query.grades.append(max(int(grade), 0))
    query.sizes.append(len(rest) - 1)
