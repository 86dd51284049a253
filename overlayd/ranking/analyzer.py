"""Text to terms. The founder chooses the network's analyser, and each pod index names its own.

Any change to the terms that come out needs a new version: stored indexes depend on them.
protocols/analyzer.md is their specification.
"""

import re
from collections import Counter
from collections.abc import Callable
from itertools import chain
from urllib.parse import unquote

from overlayd.errors import BadInput
from overlayd.ranking.tokenizers.base import Analysis, Memo, QueryWord, Tokenizer, english_stem
from overlayd.ranking.tokenizers.version1 import Version1
from overlayd.ranking.tokenizers.version2 import Version2

VERSIONS = ("english/1", "english/2", "plain/1", "plain/2")
# What a name with no version stands for.
NEWEST = {"english": "english/2", "plain": "plain/2"}

# Apps give their files the same names in every pod.
_REMEMBERED_NAMES = 1000
_EXTENSION = re.compile(r"(?<=[^.])\.(?=\d*[A-Za-z])[A-Za-z0-9]{1,10}\Z")


class Analyzer:
    """One version of one analyser. Safe to share between threads."""

    def __init__(self, name: str) -> None:
        self.version = NEWEST.get(name, name)
        if self.version not in VERSIONS:
            known = ", ".join([*NEWEST, *VERSIONS])
            raise BadInput(f"Unknown analyser {name[:40]!r}. This release has: {known}.")
        english = self.version.startswith("english")
        # Version 1 knows nothing of file names, and so leaves out a file that has no text.
        self.indexes_names = not self.version.endswith("/1")
        self._tokenizer: Tokenizer = (Version2 if self.indexes_names else Version1)(english=english)
        self._stems = Memo(english_stem) if english else None
        self._names = Memo(self._terms_of_name, _REMEMBERED_NAMES)

    def analyse(self, text: str) -> Analysis:
        return self._tokenizer.analyse(text)

    def words(self, text: str) -> list[str]:
        """Every word in order, stop words too, folded but not stemmed."""
        return self._tokenizer.words(text)

    def stem(self, word: str) -> str:
        return word if self._stems is None else self._stems[word]

    def query_words(self, text: str) -> list[QueryWord]:
        return self._tokenizer.query(text)

    def query_terms(self, text: str) -> dict[str, int]:
        """The terms that plain words are scored by, with how often each is repeated, in order."""
        words = required(self.query_words(text))
        return dict(sorted(Counter(term.text for word in words for term in word.terms).items()))

    def name_terms(self, path: str) -> dict[str, int]:
        """The terms of a file's name, less its extension. `path` is as in a URL."""
        return dict(self._names[file_name(path)]) if self.indexes_names else {}

    def _terms_of_name(self, name: str) -> dict[str, int]:
        stem = _EXTENSION.sub("", name)
        spellings = [self.analyse(stem).terms]
        if (spaced := spaced_name(stem)) != stem:
            spellings.append(self.analyse(spaced).terms)
        if stem != name and (last := self.query_words(name)[-1:]):
            # The extension is no term, but `report.pdf` as a query must find the file.
            spellings.append(dict.fromkeys(last[0].terms[-1].synonyms, 1))
        return {term: max(one.get(term, 0) for one in spellings) for term in chain(*spellings)}

    def name_words(self, path: str) -> list[str]:
        """As in `name_terms`, `TaxReturn` is both two words and one."""
        stem = _EXTENSION.sub("", file_name(path))
        spaced, written = self.words(spaced_name(stem)), self.words(stem)
        if spaced == written and len(set(written)) == len(written):
            return written
        return list((Counter(spaced) | Counter(written)).elements())


class Analyzers:
    """A node's analysers: the network's, which its founder may change, and those of old indexes."""

    def __init__(self, network: Callable[[], str]) -> None:
        self._network = network
        self._known: dict[str, Analyzer] = {}

    def current(self) -> Analyzer:
        return self.named(self._network())

    def named(self, version: str) -> Analyzer:
        """Raises BadInput."""
        if version not in self._known:
            self._known[version] = Analyzer(version)
        return self._known[version]


def required(words: list[QueryWord]) -> list[QueryWord]:
    """Stop words are left out, unless there is nothing else."""
    return [word for word in words if not word.optional] or words


def file_name(path: str) -> str:
    return unquote(path.rpartition("/")[2], errors="replace")


def spaced_name(name: str) -> str:
    """With spaces at its points and changes of case: `MRIScan.v2` gives `MRI Scan v2`."""
    if name.islower() and "." not in name:
        return name
    spaced = []
    for before, letter, after in zip(" " + name, name, name[1:] + " ", strict=False):
        begins = before.islower() or (before.isalnum() and after.islower())
        spaced.append(" " + letter if letter.isupper() and begins else letter)
    return "".join(spaced).replace(".", " ")
