"""Reading Java's properties files."""

from pathlib import Path

import javaproperties

from overlayd.errors import BadInput, Malformed
from overlayd.files import read_up_to
from overlayd.podindex.extract.decoding import decode_text

# A thousand times the size of ESPRESSO's.
MAX_FILE_BYTES = 2**20


def read_properties(path: Path) -> dict[str, str]:
    """Java writes Latin-1 with escapes, and editors write UTF-8 or UTF-16. All are read."""
    content = read_up_to(path, MAX_FILE_BYTES)
    if len(content) > MAX_FILE_BYTES:
        raise BadInput(f"{path} is over {MAX_FILE_BYTES:,} bytes, so it is no properties file.")
    try:
        properties = javaproperties.loads(decode_text(content, "iso-8859-1"))
        for key, value in properties.items():
            (key + value).encode()
    except (javaproperties.InvalidUEscapeError, UnicodeError):
        raise BadInput(
            f"{path} has a \\u that is not followed by a character's four hex digits. "
            "Write a backslash as \\\\."
        ) from None
    except Malformed as error:
        raise BadInput(f"{path} is no properties file: {error}.") from None
    return properties


def workspace_path(written: str, workspace: Path) -> Path:
    """A path as GaianDB's settings write it."""
    return workspace / written.replace("\\", "/").replace("<GAIAN_WORKSPACE>", str(workspace))
