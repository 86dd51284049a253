"""What differs between the kinds of Solid server whose data folders a node can read."""

from collections.abc import Callable
from dataclasses import dataclass

from overlayd.solid.access.plain_rdf import Check


@dataclass(frozen=True, slots=True, kw_only=True)
class Dialect:
    """How one kind of server names its files, and finds and reads its rules."""

    server: str
    file_name: Callable[[str], str]
    """The name on disk of one segment of a canonical URL, before any `$.ext` is added."""
    url_segment: Callable[[str], str | None]
    """The reverse, or None for a name that no URL leads to."""
    served_name: Callable[[str], str]
    """A file's name or path without the `$.ext` that records its media type."""
    answers_to: Callable[[str], list[str]]
    """Every name for which the server may take a folder's entry."""
    host_folder: Callable[[str, str], str]
    """With subdomains, the folder of a host name, given the server's own. Empty if it has none."""
    folder_host: Callable[[str, str], str]
    """The reverse."""
    private: tuple[str, ...]
    """Names at the top that the server never serves, whatever the rules say."""
    rule_endings: tuple[str, ...]
    check_rules: Check | None
    """Refuses the plain rules and groups that this server would still read in another way."""
    skips_rule_folders: bool
    """Whether a folder that is named like rules means no rules, and not unusable ones."""
    has_spellings: bool
    """Whether several URLs lead to one file: see `spellings.py`."""
    meta_gives_type: bool
