import base64
import mailbox
from email.message import EmailMessage

import pytest

from overlayd.errors import Malformed
from overlayd.podindex.extract import isolated
from overlayd.podindex.extract.attachments import MAX_ATTACHMENT_DEPTH
from overlayd.podindex.extract.formats import extract

MAIL = "message/rfc822"


def letter(subject, body, **options):
    message = EmailMessage()
    message["Subject"] = subject
    message.set_content(body, **options)
    return message


@pytest.mark.parametrize("cte", ["base64", "quoted-printable", "8bit"])
@pytest.mark.parametrize(
    ("charset", "word"),
    [("utf-8", "Größe"), ("koi8-r", "да"), ("iso-2022-jp", "病院"), ("gb2312", "医学")],
)
def test_headers_and_body_are_decoded(charset, word, cte):
    subject = word * 15
    text = extract(bytes(letter(subject, f"{word} " * 40, charset=charset, cte=cte)), MAIL)
    assert (text.title, text.body.split()) == (subject, [subject] + [word] * 40)


@pytest.mark.parametrize(
    "subject",
    [b"Caf\xe9 noir", b"=?utf-8?Q?Caf=C3?=\r\n =?utf-8?Q?=A9_noir?=", b"=?odd?B?Q2Fmw6k?= noir"],
)
def test_a_header_that_breaks_the_rules_is_still_read(subject):
    assert extract(b"Subject: %b\r\nTo: <<@\r\n\r\n" % subject, MAIL).title == "Café noir"


def test_versions_of_a_body_give_each_word_once():
    message = letter("Visit", "Your knee\nView online")
    message.add_alternative("<style>no</style><p>Your <b>knee</b><p>X-ray", subtype="html")
    assert extract(bytes(message), MAIL).body.split() == [
        "Visit",
        "Your",
        "knee",
        "View",
        "online",
        "X-ray",
    ]


def test_padding_after_a_soft_line_break_does_not_part_a_word():
    head = b"Subject:\nContent-Transfer-Encoding: Quoted-Printable \n\n"
    assert extract(head + b"caf=C3=A9 appo=  \r\nintment", MAIL).body == "café appointment"


def test_a_damaged_charset_does_not_lose_the_mail():
    assert extract(b"Content-Type: text/plain; charset=ut\0f\n\nZo\xc3\xab", MAIL).body == "Zoë"


def test_flowed_lines_are_rejoined():
    data = b"Content-Type: text/plain; format=flowed; DelSp=Yes\r\n\r\nphysio \r\ntherapy"
    assert extract(data, MAIL).body == "physiotherapy"


async def test_attachments_are_read_and_a_damaged_one_is_noted():
    message = letter("Visit", "Hello")
    for name, data in ("größe.json", b'{"no": "knee"}'), ("scan.pdf", b"%PDF-1.4"):
        message.add_attachment(data, "application", "octet-stream", filename=name)
    message.add_attachment(b"\x89PNG", "image", "png", filename="hip.png")
    text = await isolated.extract(bytes(message), MAIL, None)
    assert text.body.split() == ["Visit", "Hello", "größe.json", "knee", "scan.pdf", "hip.png"]
    assert text.note.startswith("its attachment scan.pdf is not indexed, because")
    assert text.media_type == MAIL


def test_forwarded_mail_is_read_to_the_stated_depth():
    message = letter("level4", "")
    for level in range(MAX_ATTACHMENT_DEPTH, -1, -1):
        inner, message = message, letter(f"level{level}", "")
        message.add_attachment(inner)
    text = extract(bytes(message), MAIL)
    assert text.body.split() == ["level0", "level1", "level2", "level3"]
    assert "attachments deep" in text.note


def test_a_forwarded_mail_may_be_in_base64():
    head = b"Content-Type: message/rfc822\nContent-Transfer-Encoding: base64\n\n"
    data = head + base64.encodebytes(bytes(letter("Visit", "knee")))
    assert extract(data, MAIL).body.split() == ["Visit", "knee"]


def test_a_mailbox_gives_every_mail_and_has_no_title(tmp_path):
    box = mailbox.mbox(tmp_path / "box")
    box.add(letter("One", "Hi\n\nFrom here"))
    box.add(letter("Two", "Größe", cte="base64"))
    box.close()
    text = extract((tmp_path / "box").read_bytes(), None)
    assert (text.title, text.body.split()) == ("", ["One", "Hi", "From", "here", "Two", "Größe"])


def test_endlessly_nested_parts_are_refused():
    part = b"Content-Type: multipart/mixed; boundary=b%d\n\n--b%d\n"
    with pytest.raises(Malformed, match="nested too deeply"):
        extract(b"".join(part % (n, n) for n in range(1100)), MAIL)
