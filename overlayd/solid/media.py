"""Media types by file extension, as Community Solid Server assigns them.

Python's `mimetypes` reads the host's own tables, so its answers differ between machines.
"""

UNKNOWN = "application/octet-stream"
_OFFICE = "application/vnd.openxmlformats-officedocument."
_OPEN_DOCUMENT = "application/vnd.oasis.opendocument."

# The first extension of each type is the one that the server writes.
_EXTENSIONS = {
    "text/plain": ("txt", "text", "conf", "def", "list", "log", "in", "ini"),
    "text/markdown": ("markdown", "md"),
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
    "application/json5": ("json5",),
    "application/manifest+json": ("webmanifest",),
    "message/rfc822": ("eml", "mime"),
    "application/mbox": ("mbox",),
    "text/calendar": ("ics", "ifb"),
    "text/x-vcalendar": ("vcs",),
    "text/vcard": ("vcard",),
    "text/x-vcard": ("vcf",),
    "application/xml": ("xml", "xsl", "xsd", "rng"),
    "application/rss+xml": ("rss",),
    "application/atom+xml": ("atom",),
    "application/gpx+xml": ("gpx",),
    "application/vnd.google-earth.kml+xml": ("kml",),
    "text/x-opml": ("opml",),
    "application/javascript": ("js", "mjs"),
    "application/cbor": ("cbor",),
    "application/zip": ("zip",),
    "text/css": ("css",),
    "image/png": ("png",),
    "image/jpeg": ("jpeg", "jpg", "jpe"),
    "image/gif": ("gif",),
    "image/svg+xml": ("svg", "svgz"),
    "image/webp": ("webp",),
    "image/heic": ("heic",),
    "image/tiff": ("tif", "tiff"),
    "image/heif": ("heif",),
    "image/avif": ("avif",),
    "image/bmp": ("bmp",),
    "image/vnd.microsoft.icon": ("ico",),
    "audio/mpeg": ("mpga", "mp2", "mp2a", "mp3", "m2a", "m3a"),
    "audio/mp4": ("m4a", "mp4a"),
    "audio/ogg": ("oga", "ogg", "spx", "opus"),
    "audio/wave": ("wav",),
    "audio/x-aac": ("aac",),
    "audio/x-flac": ("flac",),
    "video/mp4": ("mp4", "mp4v", "mpg4"),
    "video/mpeg": ("mpeg", "mpg", "mpe", "m1v", "m2v"),
    "video/ogg": ("ogv",),
    "video/webm": ("webm",),
    "video/3gpp": ("3gp", "3gpp"),
    "video/x-m4v": ("m4v",),
    "video/x-matroska": ("mkv", "mk3d", "mks"),
    "video/x-msvideo": ("avi",),
    "video/quicktime": ("qt", "mov"),
    "application/gzip": ("gz",),
    "application/rtf": ("rtf",),
    "application/epub+zip": ("epub",),
    "application/msword": ("doc", "dot"),
    "application/vnd.ms-excel": ("xls", "xlm", "xla", "xlc", "xlt", "xlw"),
    "application/vnd.ms-powerpoint": ("ppt", "pps", "pot"),
    "application/vnd.ms-outlook": ("msg",),
    _OFFICE + "wordprocessingml.document": ("docx",),
    _OFFICE + "wordprocessingml.template": ("dotx",),
    _OFFICE + "spreadsheetml.sheet": ("xlsx",),
    _OFFICE + "spreadsheetml.template": ("xltx",),
    _OFFICE + "presentationml.presentation": ("pptx",),
    _OFFICE + "presentationml.slideshow": ("ppsx",),
    _OFFICE + "presentationml.template": ("potx",),
    "application/vnd.ms-word.document.macroenabled.12": ("docm",),
    "application/vnd.ms-word.template.macroenabled.12": ("dotm",),
    "application/vnd.ms-excel.sheet.macroenabled.12": ("xlsm",),
    "application/vnd.ms-excel.template.macroenabled.12": ("xltm",),
    "application/vnd.ms-powerpoint.slideshow.macroenabled.12": ("ppsm",),
    "application/vnd.ms-powerpoint.template.macroenabled.12": ("potm",),
    "application/vnd.ms-powerpoint.presentation.macroenabled.12": ("pptm",),
    _OPEN_DOCUMENT + "text": ("odt",),
    _OPEN_DOCUMENT + "text-template": ("ott",),
    _OPEN_DOCUMENT + "spreadsheet": ("ods",),
    _OPEN_DOCUMENT + "spreadsheet-template": ("ots",),
    _OPEN_DOCUMENT + "presentation": ("odp",),
    _OPEN_DOCUMENT + "presentation-template": ("otp",),
    _OPEN_DOCUMENT + "graphics": ("odg",),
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
