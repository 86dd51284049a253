"""ESPRESSO's way of indexing and searching, from its formats, sharing no code with overlayd."""

import random
import re
from collections import Counter, defaultdict
from pathlib import Path
from urllib.parse import unquote

METAINDEX = "ESPRESSO/metaindex.csv"
READERS = [f"https://example.org/agent{n}/profile/card#me" for n in range(4)]
# Those of NLTK's stop words that the tests use.
STOP_WORDS = {"the", "of", "about", "very", "i", "its", "because"}
WORDS = [
    *("fly", "Fly,", "flying", "flies", "knee", "knees", "pain", "COVID-19", "covid", "e-mail"),
    *("mail", "x", "x-ray", "Straße", "café", "cafe", "B12", "2020", "don't", "it's", "(rash)"),
    *("z" * 49, "z" * 50, "膝", *sorted(STOP_WORDS)),
]
NAMES = ["note{}.txt", "dir/b,c{}.txt", "a%20b/{}.txt", "résumé {}.dat"]

_PUNCTUATION = r"[!-/:-@\[-`{-~]"
_OPEN_RULES = """@prefix acl: <http://www.w3.org/ns/auth/acl#>.
<#all> a acl:Authorization; acl:agentClass <http://xmlns.com/foaf/0.1/Agent>;
    acl:accessTo <./>; acl:default <./>; acl:mode acl:Read.
"""


def terms(text):
    cleaned = re.sub(rf"\d|{_PUNCTUATION}", "", text.casefold())
    return [word for word in cleaned.split() if word not in STOP_WORDS and len(word) < 50]


def list_name(reader):
    return ("openaccess" if reader == "public" else re.sub(_PUNCTUATION, "", reader)) + ".webid"


class Site:
    """One server's pods, written into its data folder."""

    def __init__(self, folder, url):
        self.folder, self.url = Path(folder), url
        self.pods = {}
        self.write_metaindex()

    def index_of(self, pod):
        return self.folder / pod / "espressoindex"

    def add(self, pod, documents, trie=True):
        """Each document is (path, text, readers)."""
        files = defaultdict(str)
        for number, (path, text, readers) in enumerate(documents):
            for reader in readers:
                files[list_name(reader)] += f"f{number},{path}\r\n"
            for word, count in Counter(terms(text)).items():
                files[("/".join(word) if trie else word) + ".ndx"] += f"f{number},{count}\r\n"
        files["index.sum"], files[".acl"] = str(len(documents)), _OPEN_RULES
        for name, content in files.items():
            path = self.index_of(pod) / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode())
        self.pods[pod] = trie
        self.write_metaindex()

    def add_random(self, seed, pods, trie=None):
        rng = random.Random(seed)
        for pod in range(pods):
            documents = [
                (
                    rng.choice(NAMES).format(number),
                    " ".join(rng.choices(WORDS, k=rng.randint(1, 14))),
                    rng.sample(["public", *READERS], rng.randint(0, 3)),
                )
                for number in range(rng.randint(1, 12))
            ]
            self.add(f"legacy{pod}", documents, pod % 2 == 0 if trie is None else trie)

    def write_metaindex(self, *more):
        path = self.folder / METAINDEX
        path.parent.mkdir(parents=True, exist_ok=True)
        (path.parent / ".acl").write_text(_OPEN_RULES)
        lines = [*(f"{self.url}{pod}/espressoindex/" for pod in self.pods), *more]
        path.write_bytes("".join(line + "\r\n" for line in lines).encode())

    def method(self, word, reader):
        """What ESPRESSO's searcher finds, in its order: {address, unescaped: frequency}."""
        found = {}
        for pod, trie in self.pods.items():
            counts = self._lines(pod, ("/".join(word) if trie else word) + ".ndx")
            paths = self._lines(pod, list_name(reader))
            for file in counts:
                if file in paths:
                    found[unquote(f"{self.url}{pod}/{paths[file]}")] = int(counts[file])
        return found

    def rows(self, word, reader):
        """Its rows, and the public files that it misses."""
        return self.method(word, "public") | (self.method(word, reader) if reader else {})

    def _lines(self, pod, name):
        path = self.index_of(pod) / name
        text = path.read_bytes().decode() if path.is_file() else ""
        return dict(line.split(",", 1) for line in text.split("\r\n") if line)
