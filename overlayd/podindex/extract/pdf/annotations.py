"""What people add to a page: the values of its form fields, and their comments."""

import ctypes
import html
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import pypdfium2
from pypdfium2 import raw

# PDFium's handles, which have no types.
Form: TypeAlias = Any
_Annotation: TypeAlias = Any

# A pop-up repeats its parent's text, and a link's text only describes the link.
_WITHOUT_OWN_TEXT = (raw.FPDF_ANNOT_POPUP, raw.FPDF_ANNOT_LINK)
_CHOICES = (raw.FPDF_FORMFIELD_COMBOBOX, raw.FPDF_FORMFIELD_LISTBOX)
_TICKS = (raw.FPDF_FORMFIELD_CHECKBOX, raw.FPDF_FORMFIELD_RADIOBUTTON)
_MERELY_TICKED = re.compile(r"yes|on|true|x|(choice)?\d*", re.IGNORECASE)
_TAG = re.compile(r"<[^<>]*>")


@contextmanager
def form(document: pypdfium2.PdfDocument) -> Iterator[Form]:
    """Unlike `init_forms`, this starts neither JavaScript nor XFA in a PDFium that has them."""
    settings = raw.FPDF_FORMFILLINFO(version=2, xfa_disabled=True)
    handle = raw.FPDFDOC_InitFormFillEnvironment(document, settings)
    try:
        yield handle
    finally:
        raw.FPDFDOC_ExitFormFillEnvironment(handle)


def texts(page: pypdfium2.PdfPage, form: Form) -> list[str]:
    found: list[str] = []
    # This also finds the fields that the document's own list of fields leaves out.
    raw.FORM_OnAfterLoadPage(page, form)
    for index in range(raw.FPDFPage_GetAnnotCount(page)):
        annotation = raw.FPDFPage_GetAnnot(page, index)
        if not raw.FPDFAnnot_GetFlags(annotation) & raw.FPDF_ANNOT_FLAG_HIDDEN:
            kind = raw.FPDFAnnot_GetSubtype(annotation)
            if kind == raw.FPDF_ANNOT_WIDGET:
                found += _values(form, annotation)
            elif kind not in _WITHOUT_OWN_TEXT:
                found.append(_comment(annotation))
        raw.FPDFPage_CloseAnnot(annotation)
    raw.FORM_OnBeforeClosePage(page, form)
    return [text for text in found if text.strip()]


def string(getter: Callable[..., int], *arguments: object) -> str:
    """Calls one of PDFium's functions that fill a buffer with UTF-16."""
    size = getter(*arguments, None, 0)
    buffer = (ctypes.c_ushort * (size // 2))()
    getter(*arguments, buffer, size)
    return bytes(buffer)[:-2].decode("utf-16-le", "replace")


def _comment(annotation: _Annotation) -> str:
    if plain := string(raw.FPDFAnnot_GetStringValue, annotation, b"Contents"):
        return plain
    rich = string(raw.FPDFAnnot_GetStringValue, annotation, b"RC")
    return html.unescape(_TAG.sub(" ", rich))


def _values(form: Form, widget: _Annotation) -> list[str]:
    kind = raw.FPDFAnnot_GetFormFieldType(form, widget)
    if kind in _TICKS:
        value = string(raw.FPDFAnnot_GetFormFieldExportValue, form, widget)
        telling = raw.FPDFAnnot_IsChecked(form, widget) and not _MERELY_TICKED.fullmatch(value)
        return [value] if telling else []
    if kind in _CHOICES:
        # The value may be a code, where the page shows a label.
        labels = [
            string(raw.FPDFAnnot_GetOptionLabel, form, widget, option)
            for option in range(raw.FPDFAnnot_GetOptionCount(form, widget))
            if raw.FPDFAnnot_IsOptionSelected(form, widget, option)
        ]
        if labels:
            return labels
    elif (
        kind != raw.FPDF_FORMFIELD_TEXTFIELD
        or raw.FPDFAnnot_GetFormFieldFlags(form, widget) & raw.FPDF_FORMFLAG_TEXT_PASSWORD
    ):
        return []
    return [string(raw.FPDFAnnot_GetFormFieldValue, form, widget)]
