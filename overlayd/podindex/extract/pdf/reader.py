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
from overlayd.podindex.sources.source import MAX_TITLE_LENGTH, Text

_REASONS = {
    raw.FPDF_ERR_PASSWORD: "the PDF needs a password",
    raw.FPDF_ERR_SECURITY: "the PDF is encrypted for a certificate or a plug-in",
}
# What programs write when the author gave no title.
_PLACEHOLDER = re.compile(
    r"""
    \W*+ (
        untitled ([ ](document|spreadsheet|presentation))? | unknown | unspecified | none | null
        | (no[ ])?title | unbenannt | ohne[ ]titel | sans[ ](titre|nom) | sin[ ]título
        | senza[ ]titolo | sem[ ]título | naamloos | без[ ]имени | 無題 | 无标题 | 未命名
        | ((new|blank|pdf|word|scanned)[ ])? (do[ck](umento?)? | image) | pdf | scan | img | print
        | page | slide | folie | diapositiv[ae] | layout | (power[ ]?point[ -])? pr[eéä]sentation
        | (book|sheet|mappe|tabelle) (?=\d)
    )? ([\W\d_] | (?<=\d)[tz])*  # Alone, this part is a timestamp.
    | microsoft[ ](office[ ])?(word|powerpoint|excel|visio|outlook)[ ]-[ ].*
    | .*\.(pdf|docx?|xlsx?|pptx?|od[tspg]|rtf|txt|html?|tex|dvi|e?ps|indd|qx[dp]|p65|pmd|fm|cdr
        |psd|ai|svg|pages|pub|vsdx?|dwg|jpe?g|png|tiff?|tmp)
    | (about:|file:|https?://|[a-z]:\\|/)\S* | d:\d{8}.* | [0-9a-f-]{32,}
    """,
    re.IGNORECASE | re.VERBOSE,
)
_DATE_WORD = re.compile(
    r"""\b( jan(uary)? | feb(ruary)? | mar(ch)? | apr(il)? | may | june? | july? | aug(ust)?
    | sep(t|tember)? | oct(ober)? | (nov|dec)(ember)? | (mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?
    |sun)(day)? | at | [ap]m | utc | gmt | bst | ces?t | [ecmp][sd]t )\b""",
    re.IGNORECASE | re.VERBOSE,
)
# The one page of a form that only an XFA engine can draw asks for another viewer.
_XFA_NOTICE = re.compile(r"Please wait\.\.\.|Adobe\W+(Acrobat\W+)?Reader")


def pdf(document: Document) -> Text:
    try:
        with closing(pypdfium2.PdfDocument(document.data)) as file, annotations.form(file) as form:
            body = "\n".join(_page(file, number, form) for number in range(len(file)))
            title = _title(file)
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


def _title(file: pypdfium2.PdfDocument) -> str:
    title = annotations.string(raw.FPDF_GetMetaText, file, b"Title")
    title = " ".join(title.replace("\0", " ").split())
    # A few digits alone can be a real title, such as "1984" or the number of a form.
    if re.fullmatch(r"\d{3,5}", title):
        return title
    dated = _DATE_WORD.sub("", title) if re.search(r"\d", title) else title
    return "" if _PLACEHOLDER.fullmatch(dated[:MAX_TITLE_LENGTH]) else title
