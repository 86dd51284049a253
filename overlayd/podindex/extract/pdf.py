"""The text layer of a PDF. Run this only through `isolated`: a PDF can ask for endless work."""

import io
import re

from overlayd.errors import Malformed
from overlayd.podindex.extract.document import Document
from overlayd.podindex.extract.text import headed
from overlayd.podindex.sources.source import Text

_BROKEN_WORD = re.compile(r"\b([^\W\d_]+)([-\u2010\xad])[ \t]*\n\s*([^\W\d_]+)")


def pdf(document: Document) -> Text:
    import pypdf

    try:
        reader = pypdf.PdfReader(io.BytesIO(document.data))
        if reader.is_encrypted and not reader.decrypt(""):
            raise Malformed("the PDF needs a password")
        body = "\n".join(page.extract_text() for page in reader.pages)
        title = reader.metadata.title if reader.metadata else None
    except (Malformed, MemoryError):
        raise
    except Exception:  # On damaged files pypdf raises nearly every built-in error.
        raise Malformed("it is not a valid PDF") from None
    if not body.strip():
        raise Malformed("the PDF has no text layer; if it is a scan, run OCR on it")
    return headed(title if isinstance(title, str) else "", _rejoin(body))


def _rejoin(body: str) -> str:
    """Keeps a line's last hyphen only before a capital, or if the text uses that compound."""
    compounds = set(re.findall(r"\b(?=(\w+-\w+))", body.lower()))

    def mend(found: re.Match[str]) -> str:
        head, hyphen, tail = found.groups()
        compound = f"{head}-{tail}"
        proper = tail[0].isupper() and not (head.isupper() and tail.isupper())
        keep = hyphen != "\xad" and (proper or compound.lower() in compounds)
        return compound if keep else head + tail

    return _BROKEN_WORD.sub(mend, body)
