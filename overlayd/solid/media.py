"""Media types by file extension, as Community Solid Server assigns them.

Python's `mimetypes` reads the host's own tables, so its answers differ between machines.
"""

UNKNOWN = "application/octet-stream"

# The first extension of each type is the one that the server writes.
_EXTENSIONS = {
    "text/plain": ("txt", "text", "conf", "def", "list", "log", "in", "ini"),
    "text/markdown": ("md", "markdown"),
    "text/x-markdown": ("mkd",),
    "text/html": ("html", "htm", "shtml"),
    "application/xhtml+xml": ("xhtml", "xht"),
    "text/turtle": ("ttl", "acl", "acr", "meta"),
    "text/n3": ("n3",),
    "application/n-triples": ("nt",),
    "application/n-quads": ("nq",),
    "application/trig": ("trig",),
    "application/ld+json": ("jsonld",),
    "application/rdf+xml": ("rdf", "owl"),
    "application/json": ("json", "map"),
    "application/geo+json": ("geojson",),
    "text/csv": ("csv",),
    "text/tab-separated-values": ("tsv",),
    "application/pdf": ("pdf",),
    "application/xml": ("xml",),
    "application/javascript": ("js", "mjs"),
    "application/cbor": ("cbor",),
    "application/zip": ("zip",),
    "text/css": ("css",),
    "image/png": ("png",),
    "image/jpeg": ("jpeg", "jpg"),
    "image/gif": ("gif",),
    "image/svg+xml": ("svg",),
    UNKNOWN: ("bin",),
}
_TYPES = {extension: kind for kind, known in _EXTENSIONS.items() for extension in known}


def type_of(name: str) -> str:
    _, dot, extension = name.rpartition(".")
    return _TYPES.get(extension.lower(), UNKNOWN) if dot else UNKNOWN


def extension_of(media_type: str) -> str:
    """The extension to store a type under. With `unknown`, a `.meta` file must give the type."""
    return _EXTENSIONS.get(media_type, ("unknown",))[0]
