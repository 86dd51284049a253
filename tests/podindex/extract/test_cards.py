import pytest

from overlayd.podindex.extract.formats import extract


def card(*lines, version=b"3.0"):
    return b"\r\n".join([b"BEGIN:VCARD", b"VERSION:" + version, *lines, b"END:VCARD", b""])


def calendar(*events, head=""):
    zone = "BEGIN:VTIMEZONE\nBEGIN:STANDARD\nDTSTART:19701025T030000\nEND:STANDARD\nEND:VTIMEZONE\n"
    body = "".join(f"BEGIN:VEVENT\n{event}\nEND:VEVENT\n" for event in events)
    source = f"BEGIN:VCALENDAR\nPRODID:no\n{head}{zone}{body}END:VCALENDAR\n"
    return extract(source.encode(), "text/calendar")


@pytest.mark.parametrize(
    ("version", "line", "name"),
    [
        (b"2.1", b"FN;CHARSET=UTF-8;ENCODING=QUOTED-PRINTABLE:Zo=C3=\r\n=AB=\r\n Li", "Zoë Li"),
        (b"2.1", b"FN;QUOTED-PRINTABLE;CHARSET=KOI8-R:=C4=C1", "да"),
        (b"2.1", b"FN;CHARSET=SHIFT_JIS:" + "能登".encode("cp932"), "能登"),
        (b"2.1", b"FN;ENCODING=BASE64:Wm/Dqw==", "Zoë"),
        (b"2.1", b"FN:Ida\r\n Li", "Ida Li"),
        (b"3.0", b"FN:Zo\xc3\r\n \xab\\, MD", "Zoë, MD"),
        (b"4.0", b'item1.n;SORT-AS="a:b":Li;Ida;;;', "Li Ida"),
    ],
)
def test_a_contact_is_decoded_in_every_version(version, line, name):
    text = extract(card(line, version=version), "text/vcard")
    assert (text.title, text.body) == (name, name)


def test_an_address_book_has_no_title_and_no_photos():
    data = card(b"FN:Ida", b"PHOTO;ENCODING=b:AAAA\r\n BBBB", b"TEL;VALUE=uri:tel:555-0142")
    text = extract(data + card(b"FN:Bo", b"EMAIL;TYPE=work:bo@post.example"), "text/x-vcard")
    assert (text.title, text.body.split()) == ("", ["Ida", "555-0142", "Bo", "bo@post.example"])


def test_an_event_gives_its_time_people_and_description():
    text = calendar(
        'DTSTART;TZID=Europe/Rome:20260105T090000\nATTENDEE;CN="Li: MD":mailto:li@post.example\n'
        "DESCRIPTION:<b>No</b> food&nbsp;first\nSUMMARY:Dentist\nSTATUS:CONFIRMED"
    )
    assert text.title == "Dentist"
    assert text.body == "2026-01-05 09:00\nLi: MD\nli@post.example\nNo food first\nDentist"


def test_a_calendar_is_never_titled_by_one_event_among_many():
    events = "UID:1\nSUMMARY:Dentist", "UID:2\nSUMMARY:Optician"
    assert calendar(*events).title == ""
    assert calendar(*events, head="X-WR-CALNAME:Health\n").title == "Health"
    assert calendar(events[0], "UID:1\nRECURRENCE-ID:20260105\nSUMMARY:Moved").title == "Dentist"
