"""Documents within documents. An extractor that comes here must run in the child process."""

from overlayd.errors import Malformed
from overlayd.podindex.extract import formats
from overlayd.podindex.extract.text import one_line
from overlayd.podindex.sources.source import Text

# A report, attached to a mail that was forwarded twice.
MAX_ATTACHMENT_DEPTH = 3
TOO_DEEP = f"it is more than {MAX_ATTACHMENT_DEPTH} attachments deep"


class Attachments:
    """Reads one document's attachments, and remembers which of them it could not."""

    def __init__(self) -> None:
        self._problems: list[str] = []

    def read(self, data: bytes, media_type: str, charset: str | None, name: str, depth: int) -> str:
        # Nobody expects the words of a photo or a signature, so those get no note.
        if media_type.startswith(("image/", "audio/", "video/")) or "signature" in media_type:
            return ""
        try:
            if depth > MAX_ATTACHMENT_DEPTH:
                raise Malformed(TOO_DEEP)
            return formats.extract(data, media_type, charset, name, depth=depth).body
        except Malformed as error:
            self.skip(name, str(error))
            return ""

    def skip(self, name: str, why: str) -> None:
        which = f"its attachment {one_line(name)}" if name else "an attachment"
        self._problems.append(f"{which} is not indexed, because {why}")

    def noted(self, text: Text) -> Text:
        if not self._problems or text.note:
            return text
        others = len(self._problems) - 1
        note = self._problems[0] + (f" ({others:,} more could not be read)" if others else "")
        return Text(text.title, text.body, note)
