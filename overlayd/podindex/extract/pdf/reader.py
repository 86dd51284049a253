"""A PDF's pages and title, read with PDFium. No script is run and nothing is fetched."""

import re
from contextlib import closing

import pypdfium2
from pypdfium2 import raw

from overlayd.errors import Malformed
from overlayd.podindex.extract.document import Document
from overlayd.podindex.extract.pdf import annotations
from overlayd.podindex.extract.pdf.glyphs import Glyphs
from overlayd.podindex.extract.pdf.hyphens import rejoin
from overlayd.podindex.extract.pdf.layout import page_text
from overlayd.podindex.extract.text import headed
from overlayd.podindex.extract.titles import own_title
from overlayd.podindex.sources.source import Text

_REASONS = {
    raw.FPDF_ERR_PASSWORD: "the PDF needs a password",
    raw.FPDF_ERR_SECURITY: "the PDF is encrypted for a certificate or a plug-in",
}
# The one page of a form that only an XFA engine can draw asks for another viewer.
_XFA_NOTICE = re.compile(r"Please wait\.\.\.|Adobe\W+(Acrobat\W+)?Reader")


def pdf(document: Document) -> Text:
    try:
        with closing(pypdfium2.PdfDocument(document.data)) as file, annotations.form(file) as form:
            body = "\n".join(_page(file, number, form) for number in range(len(file)))
            title = own_title(annotations.string(raw.FPDF_GetMetaText, file, b"Title"))
            drawn_by_xfa = file.get_formtype() == raw.FORMTYPE_XFA_FULL and len(file) == 1
    except pypdfium2.PdfiumError as error:
        raise Malformed(_REASONS.get(error.err_code, "it is not a valid PDF")) from None
    if drawn_by_xfa and _XFA_NOTICE.search(body):
        raise Malformed("the PDF is an XFA form; print it to an ordinary PDF")
    if not re.search(r"\w", body):
        raise Malformed("the PDF has no text layer; if it is a scan, run OCR on it")
    return headed(title, rejoin(body))


def _page(file: pypdfium2.PdfDocument, number: int, form: annotations.Form) -> str:
    with closing(file[number]) as page, closing(page.get_textpage()) as layer:
        return "\n".join([page_text(Glyphs(layer)), *annotations.texts(page, form)])
