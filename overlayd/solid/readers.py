"""Who may read a document, in the terms that indexes are split by."""

import re
from urllib.parse import urlsplit

from overlayd.errors import BadInput

# An *audience* is one of these two words or a WebID. A WebID holds a colon, so they cannot clash.
PUBLIC = "public"
AUTHENTICATED = "authenticated"

MAX_WEBID_LENGTH = 2048

# Most WebIDs are plainly sound, and need not be parsed.
_PLAIN = re.compile(r"https?://[a-z0-9.-]+(?::[1-9][0-9]{3}|:[1-5][0-9]{4})?/[\w/.~#%-]*", re.ASCII)
# ESPRESSO also names a reader by a mail address, or by either name less its punctuation. The
# scheme's letters are required, so that no such name is an audience, or ESPRESSO's "openaccess".
_ALIAS = re.compile(r"mailto:[\w.!#$%&'*+=~-]+@[\w.-]+|(?:https?|mailto)[^\W_]+")


def audiences_of(reader: str | None) -> tuple[str, ...]:
    """The audiences whose documents make up a reader's view. None is the anonymous reader.

    Only a WebID can sign in to a Solid server, so any other name has the anonymous reader's view.
    """
    return (PUBLIC, AUTHENTICATED, reader) if reader and "://" in reader else (PUBLIC,)


def narrowest(audiences: frozenset[str]) -> frozenset[str]:
    """Drop audiences that a wider one covers, so that no view holds a document twice."""
    for wide in (PUBLIC, AUTHENTICATED):
        if wide in audiences:
            return frozenset({wide})
    return audiences


def is_webid(text: str) -> bool:
    if len(text) > MAX_WEBID_LENGTH:
        return False
    if _PLAIN.fullmatch(text):
        return True
    if not text.isprintable() or set(text) & set(' <>"{}|\\^`'):
        return False
    try:
        parts = urlsplit(text)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


def check_webid(text: str) -> str:
    if not is_webid(text):
        raise BadInput(
            f"{text[:100]!r} is not a WebID. Give an http or https URL, "
            "such as https://alice.example/profile/card#me."
        )
    return text


def check_asserted(text: str) -> str:
    """A reader's name that comes with no proof: a WebID, or one of ESPRESSO's other forms."""
    return text if len(text) <= MAX_WEBID_LENGTH and _ALIAS.fullmatch(text) else check_webid(text)
