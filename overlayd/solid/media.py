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
    "image/webp": ("webp",),
    "image/heic": ("heic",),
    "image/tiff": ("tif", "tiff"),
    "audio/mpeg": ("mpga", "mp3"),
    "video/mp4": ("mp4",),
    "video/quicktime": ("qt", "mov"),
    "application/gzip": ("gz",),
    "application/rtf": ("rtf",),
    "application/msword": ("doc",),
    "application/vnd.openxmlformats-officedocument.wordprocessingml.document": ("docx",),
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet": ("xlsx",),
    UNKNOWN: ("bin",),
}
_TYPES = {extension: kind for kind, some in _EXTENSIONS.items() for extension in some}


def type_of(name: str) -> str:
    _, dot, extension = name.rpartition(".")
    return _TYPES.get(extension.lower(), UNKNOWN) if dot else UNKNOWN


def known(media_type: str | None) -> str | None:
    """The type if a file's extension could have told it, so that all sources agree."""
    return media_type if media_type in _EXTENSIONS and media_type != UNKNOWN else None


def extension_of(media_type: str) -> str:
    """The extension to store a type under. With `unknown`, a `.meta` file must give the type."""
    return _EXTENSIONS.get(media_type, ("unknown",))[0]
