"""The documents of the old network. Each of three servers has two pods."""

from random import Random

ALICE, BOB = "https://alice.example/#me", "https://bob.example/#me"
NODES = ("n0", "n1", "n2")
# The pod `ward` is indexed by its operator, and `home` by its owner, with these summaries.
SUMMARIES = {"n0": "counts", "n1": "bloom", "n2": "none"}

# Each is its own English stem, so the oracle can score them.
_WORDS = ["knee", "hip", "pain", "blood", "heart", "lung", "scan", "sleep", "diet", "cough"]
_READERS = (["public"], ["public"], ["public"], ["authenticated"], [ALICE], [ALICE, BOB], [])


def documents():
    random = Random(0)
    for server in range(len(NODES)):
        for pod in ("ward", "home"):
            for number, readers in enumerate(_READERS):
                words = random.choices(_WORDS, range(len(_WORDS), 0, -1), k=random.randint(8, 30))
                yield _document(server, pod, f"note{number}", " ".join(words), readers)
    yield _document(0, "ward", "rare", "zebra knee", ["public"])
    # Bob's view is beyond the oracle. It has text that the analyser changes, and enough terms
    # that an index is split into shards.
    yield _document(2, "ward", "letter", "The Café's knees were running 膝関節", [BOB])
    yield _document(1, "home", "codes", " ".join(f"code{n}" for n in range(35_000)), [BOB])


def _document(server, pod, name, text, readers):
    return {"_id": name, "text": text, "server": server, "pod": pod, "readers": readers}
