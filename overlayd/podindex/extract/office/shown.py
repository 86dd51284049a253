"""What all office formats share: how a title is chosen, and how raised text reads."""

import re

from overlayd.podindex.extract.text import headed
from overlayd.podindex.extract.titles import own_title
from overlayd.podindex.extract.xmltree import lines
from overlayd.podindex.sources.source import Text

_MARK = re.compile(r"[\d\s,*†‡§()\[\]–-]+|[a-z]")


def titled_by(titles: list[str], texts: list[str]) -> Text:
    """Titled by the first of `titles` that a person wrote. If there is none, the title is empty."""
    title = next(filter(None, map(own_title, titles)), "")
    # A soft hyphen is seen only where a line happens to end.
    return headed(title, lines(texts).replace("\xad", ""))


def raised(text: str) -> str:
    """A raised number or single letter marks a note, but the `nd` of `2nd` belongs to its word."""
    return f" {text} " if _MARK.fullmatch(text) else text
