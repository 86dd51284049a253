"""Pages inside other documents. Books often call them XHTML when they are not well formed."""

import re

from overlayd.podindex.extract import markup, xmltree
from overlayd.podindex.sources.source import Text

# To an HTML parser, `<title/>` opens an element that swallows the rest of the page.
_SELF_CLOSED = re.compile(r"<(?!br\b)([\w:]++)([^<>]*)/>")
_CDATA = re.compile(r"<!\[CDATA\[|\]\]>")


def page(source: str) -> Text:
    source = xmltree.without_entities(source).replace(xmltree.UNRESOLVED, " ")
    source = _SELF_CLOSED.sub(r"<\1\2></\1>", _CDATA.sub("", source))
    return markup.page(source)
