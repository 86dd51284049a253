"""Small PDFs written by hand, so that a test states exactly what is drawn where."""

import zlib
from hashlib import md5

from cryptography.hazmat.decrepit.ciphers.algorithms import ARC4
from cryptography.hazmat.primitives.ciphers import Cipher

_HELVETICA = b"/Type/Font/Subtype/Type1/BaseFont/Helvetica/Encoding/WinAnsiEncoding"
# From the standard security handler of ISO 32000.
_PADDING = bytes.fromhex("28BF4E5E4E758A4164004E56FFFA01082E2E00B6D0683E802F0CA9FE6453697A")


def string(text):
    return b"<FEFF%b>" % text.encode("utf-16-be").hex().encode()


def pdf_of(content, *, title=None, annotations=(), meanings=None, password=None, catalog=b""):
    """One page with the font /F. `meanings` gives the text of some of its letters.

    The annotations are objects 7, 8 and so on.
    """
    key, trailer = None, b""
    if password is not None:
        owner, padded = bytes(32), (password.encode() + _PADDING)[:32]
        key = md5(padded + owner + b"\xfc\xff\xff\xffid").digest()[:5]
        entries = owner.hex().encode(), _rc4(key, _PADDING).hex().encode()
        trailer = b"/ID[(id)(id)]/Encrypt<</Filter/Standard/V 1/R 2/P -4/O<%b>/U<%b>>>" % entries

    def stream(number, data):
        data = zlib.compress(data)
        if key:
            data = _rc4(md5(key + number.to_bytes(5, "little")).digest()[:10], data)
        return b"<</Length %d/Filter/FlateDecode>>\nstream\n%b\nendstream" % (len(data), data)

    pairs = [f"<{ord(k):02x}> <{v.encode('utf-16-be').hex()}>" for k, v in (meanings or {}).items()]
    font = _HELVETICA + (b"/ToUnicode 5 0 R" if meanings else b"")
    listed = b" ".join(b"%d 0 R" % (7 + index) for index in range(len(annotations)))
    objects = [
        b"<</Type/Catalog/Pages 2 0 R%b>>" % catalog,
        b"<</Type/Pages/Kids[3 0 R]/Count 1>>",
        b"<</Type/Page/Parent 2 0 R/MediaBox[0 0 600 800]/Contents 4 0 R/Annots[%b]"
        b"/Resources<</Font<</F<<%b>>>>>>>>" % (listed, font),
        stream(4, content),
        stream(5, f"{len(pairs)} beginbfchar {' '.join(pairs)} endbfchar".encode()),
        b"<</Title%b>>" % string(title) if title else b"<<>>",
        *(b"<</Type/Annot/Rect[50 50 250 70]%b>>" % entries for entries in annotations),
    ]
    size = len(objects) + 1
    data, table = b"%PDF-1.4\n", b"xref\n0 %d\n0000000000 65535 f \n" % size
    for number, body in enumerate(objects, 1):
        table += b"%010d 00000 n \n" % len(data)
        data += b"%d 0 obj\n%b\nendobj\n" % (number, body)
    trailer = b"trailer\n<</Size %d/Root 1 0 R/Info 6 0 R%b>>\n" % (size, trailer)
    return data + table + trailer + b"startxref\n%d\n%%%%EOF" % len(data)


def drawn(operators, matrix=b"1 0 0 1", **options):
    return pdf_of(b"BT /F 12 Tf 14 TL %b 300 400 Tm %b ET" % (matrix, operators), **options)


def page_of(*lines, **options):
    return drawn(b" ".join(b"(%b) Tj T*" % line.encode("cp1252") for line in lines), **options)


def _rc4(key, data):
    return Cipher(ARC4(key), None).encryptor().update(data)
