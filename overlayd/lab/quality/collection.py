"""A test collection in BEIR's layout: documents, queries, and people's judgements."""

import csv
import json
import re
from collections.abc import Container, Iterator
from dataclasses import dataclass
from pathlib import Path

from overlayd.errors import BadInput, Malformed
from overlayd.files import read_up_to
from overlayd.lab.data.corpus import read_corpus
from overlayd.podindex.extract.decoding import decode_text

# The largest judgements in BEIR are about 10 MB.
MAX_FILE_BYTES = 256 * 2**20
# trec_eval keeps a table with a place for each grade.
MAX_GRADE = 1000

Judgements = dict[str, dict[str, int]]

_QUERY = 'Write one object on each line, such as {"_id": "1", "text": "..."}.'
_JUDGEMENT = "Give a query's id, a document's id and a whole number, as BEIR or TREC do."
_COLUMNS = (("queryid", "qid", "query"), ("corpusid", "docid", "docno"), ("score", "relevance"))


@dataclass(frozen=True)
class Collection:
    name: str
    documents: dict[str, str]
    queries: dict[str, str]
    judgements: Judgements


def read_collection(
    path: Path, queries: Path | None = None, qrels: Path | None = None
) -> Collection:
    """`path` is the collection's folder, or its corpus.jsonl."""
    folder, corpus = (path, path / "corpus.jsonl") if path.is_dir() else (path.parent, path)
    if not corpus.is_file():
        raise BadInput(f"There is no {corpus}. Give the folder of a collection in BEIR's layout.")
    documents: dict[str, str] = {}
    for document in read_corpus(corpus).documents:
        name = document.path.removesuffix(".txt")
        if name in documents:
            raise BadInput(f'{corpus} has the "_id" {name[:60]!r} twice. Judgements need it once.')
        documents[name] = document.content.decode()
    usual = (folder / name for name in ("qrels.tsv", "qrels/test.tsv", "qrels/dev.tsv"))
    qrels = qrels or next(filter(Path.is_file, usual), folder / "qrels.tsv")
    texts, judgements = read_queries(queries or folder / "queries.jsonl"), read_judgements(qrels)
    for query, grades in list(judgements.items()):
        # Data frames write whole numbers as 184.0.
        judgements[_known(query, texts)] = {_known(n, documents): g for n, g in grades.items()}
    texts = {name: text for name, text in texts.items() if name in judgements}
    if not any(documents.keys() & judgements[name].keys() for name in texts):
        raise BadInput(f"{qrels} judges none of these documents for these queries. Check its ids.")
    return Collection(folder.absolute().name, documents, texts, judgements)


def read_queries(path: Path) -> dict[str, str]:
    queries: dict[str, str] = {}
    for number, line in _lines(path, "--query-file"):
        try:
            fields = json.loads(line, strict=False, parse_float=str, parse_int=str)
        except (ValueError, RecursionError):
            fields = None
        name, text = map(fields.get, ("_id", "text")) if isinstance(fields, dict) else (None, None)
        if not isinstance(name, str) or not name.strip() or not isinstance(text, str):
            raise BadInput(f"{path}, line {number}: This is not a query. {_QUERY}")
        text = text.encode(errors="replace").decode()
        if queries.setdefault(name.strip(), text) != text:
            raise BadInput(f'{path}, line {number}: The "_id" {name[:60]!r} is used twice.')
    if not queries:
        raise BadInput(f"{path} holds no queries. {_QUERY}")
    return queries


def read_judgements(path: Path) -> Judgements:
    """BEIR's three columns, with or without their header, or TREC's four."""
    judgements: Judgements = {}
    columns: list[int] | None = None
    for number, line in _lines(path, "--qrels"):
        cells = _cells(line)
        if not any(cells) or line.startswith(("#", "sep=")):
            continue
        names = [re.sub("[^a-z]", "", cell.lower()) for cell in cells]
        found = [next((names.index(n) for n in column if n in names), -1) for column in _COLUMNS]
        if min(found) >= 0:
            columns = found
            continue
        at = columns or {3: [0, 1, 2], 4: [0, 2, 3]}.get(len(cells), [len(cells)])
        query, document, grade = (cells[n] for n in at) if max(at) < len(cells) else ("", "", "")
        whole = re.fullmatch(r"([-+]?[0-9]{1,9})([.,]0{1,2}|\.0+[eE]\+?0+)?", grade)
        if not (query and document and whole) or abs(int(whole[1])) > MAX_GRADE:
            # Words above the first judgement are a title, or a header of other names.
            if judgements or columns or re.fullmatch(r"[-+.,0-9]+", grade):
                raise BadInput(f"{path}, line {number}: This is not a judgement. {_JUDGEMENT}")
        elif judgements.setdefault(query, {}).setdefault(document, int(whole[1])) != int(whole[1]):
            raise BadInput(f"{path}, line {number}: This pair has another grade above. Keep one.")
    if not judgements:
        raise BadInput(f"{path} holds no judgements. {_JUDGEMENT}")
    return judgements


def _known(name: str, names: Container[str]) -> str:
    return name if name in names else name.removesuffix(".0")


def _cells(line: str) -> list[str]:
    delimiter = next((mark for mark in "\t;|," if mark in line), None)
    try:
        cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    except csv.Error:
        return [line]
    cells = [cell.strip() for cell in cells]
    return cells if delimiter else list(filter(None, cells))


def _lines(path: Path, flag: str) -> Iterator[tuple[int, str]]:
    try:
        content = read_up_to(path, MAX_FILE_BYTES)
    except BadInput as error:
        raise BadInput(f"{error} Name the file with {flag}.") from None
    if len(content) > MAX_FILE_BYTES:
        raise BadInput(f"{path} is over {MAX_FILE_BYTES >> 20} MiB. Use a part of it.")
    try:
        text = decode_text(content)
    except Malformed:
        raise BadInput(f"{path} is not text. Give {flag} an uncompressed file.") from None
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        if (line := line.lstrip("\ufeff")).strip(" \t\x1a"):
            yield number, line
