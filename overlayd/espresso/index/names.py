"""What ESPRESSO's indexer calls its files: one for each word, and one for each reader."""

import string
from typing import Literal

from overlayd.solid.urls import encode_segment

Layout = Literal["trie", "flat"]

WORD_SUFFIX = ".ndx"
LIST_SUFFIX = ".webid"
PUBLIC_LIST = "openaccess" + LIST_SUFFIX
# The indexer leaves out anything longer.
MAX_WORD_LENGTH = 49

_NO_PUNCTUATION = str.maketrans("", "", string.punctuation)
# NLTK's English list, less its words with an apostrophe: punctuation has gone before it is used.
_STOP_LIST = """
    a about above after again against ain all am an and any are aren as at be because been before
    being below between both but by can couldn d did didn do does doesn doing don down during each
    few for from further had hadn has hasn have haven having he her here hers herself him himself
    his how i if in into is isn it its itself just ll m ma me mightn more most mustn my myself
    needn no nor not now o of off on once only or other our ours ourselves out over own re s same
    shan she should shouldn so some such t than that the their theirs them themselves then there
    these they this those through to too under until up ve very was wasn we were weren what when
    where which while who whom why will with won wouldn y you your yours yourself yourselves
"""
STOP_WORDS = frozenset(_STOP_LIST.split())


def word_of(piece: str) -> str | None:
    """The word under which a run of text without spaces is indexed, if it is indexed at all."""
    word = "".join(c for c in piece.casefold().translate(_NO_PUNCTUATION) if not c.isdigit())
    return word if 0 < len(word) <= MAX_WORD_LENGTH and word not in STOP_WORDS else None


def word_path(word: str, layout: Layout) -> str:
    segments = word if layout == "trie" else [word]
    return "/".join(map(encode_segment, segments)) + WORD_SUFFIX


def list_of(webid: str) -> str:
    """The name of a reader's list. WebIDs that differ only in punctuation get the same one."""
    return webid.translate(_NO_PUNCTUATION) + LIST_SUFFIX
