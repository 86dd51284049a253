"""Which titles in a file's properties a person wrote."""

import re

from overlayd.podindex.sources.source import MAX_TITLE_LENGTH

# What programs write when the author gave no title.
_PLACEHOLDER = re.compile(
    r"""
    \W*+ (
        untitled ([ ](document|spreadsheet|presentation))? | unknown | unspecified | none | null
        | (no[ ])?title | unbenannt | ohne[ ]titel | sans[ ](titre|nom) | sin[ ]título
        | senza[ ]titolo | sem[ ]título | naamloos | без[ ]имени | 無題 | 无标题 | 未命名
        | ((new|blank|pdf|word|scanned)[ ])? (do[ck](umento?)? | image) | pdf | scan | img | print
        | page | slide | folie | diapositiv[ae] | layout | (power[ ]?point[ -])? pr[eéä]sentation
        | ((a?pr[eéäæ][sz]ent|презентац)\w+ ([ ](d[eio]|standard[ ]di|programu|aplikace))? [ ])?
            powerpoint ([ -]?(pr[eéäæ][sz]ent\w+|esitys|bemutató|sunusu|演示文稿|簡報
            |プレゼンテーション|프레젠테이션))?
        | слайд | 幻灯片 | スライド | no[ ]slide[ ]title | titel | titre | workbook | spreadsheet
        | (book|sheet|mappe|tabelle) (?=\d)
    )? ([\W\d_] | (?<=\d)[tz])*  # Alone, this part is a timestamp.
    | click[ ]to[ ](add|edit)[ ].* | \[[^]]*\]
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


def own_title(title: str) -> str:
    """The title on one line, or nothing if it is a placeholder."""
    title = " ".join(title.replace("\0", " ").replace("\xad", "").split())
    # A few digits alone can be a real title, such as "1984" or the number of a form.
    if re.fullmatch(r"\d{3,5}", title):
        return title
    dated = _DATE_WORD.sub("", title) if re.search(r"\d", title) else title
    return "" if _PLACEHOLDER.fullmatch(dated[:MAX_TITLE_LENGTH]) else title
