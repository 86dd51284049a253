import pytest

from overlayd.errors import Malformed
from overlayd.podindex.extract.formats import extract


@pytest.mark.parametrize(
    ("source", "shown"),
    [
        (r"{\fonttbl\f0 Arial;}{\*\generator x}as{\b th}" + "\r\n" + r"ma\par b", "asthma b"),
        (r"a\cell b\cell\row c\tab d\line e\-f\~g", "a b c d ef g"),
        (r"caf\'e9 \{x\}", "café {x}"),
        (r"\ansicpg1251 \'e4\'e0", "да"),
        (r"\mac caf\'8e", "café"),
        (r"{\fonttbl{\f1\fcharset161 A;}{\f2\fcharset0 B;}}\f1\'e1{\f2\'e9}\'e2", "αéβ"),
        (r"\ansicpg932 \'83e\'83\'58\'83g\'95\\", "テスト表"),
        (r"\u1076?\u1072\'3f {\uc2\u24180\'94\'4e}\uc0\u233 x", "да 年éx"),
        (r"\u-10179?\u-8704?", "😀"),
        (r"caf\'e9 żółć", "café żółć"),
        (r"a{\deleted b}{\v c}\deleted d\plain e", "ae"),
        (r"{\header top}gout{\super\chftn{\footnote source}}a{\super 2}", "gout a 2 top source"),
        (r"kn{\*\atnid X}{\*\annotation query}ee", "knee query"),
        (r"{\shp{\*\shpinst{\sp{\sn a}{\sv 1}}{\shptxt box}}{\shprslt box}}", "box"),
        (r"{\field{\*\fldinst HYPERLINK x}{\fldrslt link}}{\pict\bin3 }}}ff} end", "link end"),
    ],
)
def test_rtf_reads_as_it_is_shown(source, shown):
    text = extract(rf"{{\rtf1 {source}}}".encode(), "text/plain")
    assert (text.title, text.body.split()) == ("", shown.split())


def test_the_title_is_in_the_code_page_of_the_document():
    data = (
        rb"{\rtf1\ansicpg1251\deff0{\fonttbl\f0\fcharset0 A;}{\info{\title \'e4\'e0}{\author x}}}"
    )
    text = extract(data, None)
    assert (text.title, text.body.split()) == ("да", ["да"])


@pytest.mark.parametrize(
    ("data", "reason"),
    [(rb"{\rtf1 kne", "cut short"), (b"\1\2", "damaged"), (rb"{\rtf1" + b"{" * 2000, "too deeply")],
    ids=range(3),
)
def test_unusable_rtf_is_skipped_with_its_reason(data, reason):
    with pytest.raises(Malformed, match=reason):
        extract(data, "application/rtf")
