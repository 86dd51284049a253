import pytest

from overlayd.podindex.extract.formats import extract


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("Ask <Margit> or <your name>", "Ask <Margit> or <your name>"),
        ("<title>\n\nknee", "<title> knee"),
        (
            "Use <script> or <textarea>\n\n*knee* `</script>`",
            "Use <script> or <textarea> knee </script>",
        ),
        ("<!-- open\n\nknee", "<!-- open knee"),
        ("<details>\n\nk<b>nee</b><br>hip<!-- no -->\n\n</details>", "knee hip"),
        ("<style>\nno\n</style>\n\nknee", "knee"),
        ("knee[^a]s `[^b]`\n\n[^a]: Bramley\n[^2]: Cox", "knee s [^b] Bramley Cox"),
        ('+++\ntitle = "Visit"\n+++\nknee', "Visit knee"),
    ],
)
def test_markdown_loses_no_text_to_what_only_looks_like_markup(source, words):
    assert extract(source.encode(), "text/markdown").body.split() == words.split()


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("aspirin<sup>1,2</sup> <sup>a</sup>Ward", "aspirin 1,2 a Ward"),
        (
            'aspirin<a href="#fn1">1</a> dose<span style="vertical-align: super">b</span>',
            "aspirin 1 dose b",
        ),
        ("1<sup>st</sup> 5 m<sup>2</sup> H<sub>2</sub>O 10<sup>3</sup>", "1st 5 m2 H2O 10 3"),
        ("<a href=a>Home</a><a href=b>Help</a>", "Home Help"),
        (
            "<ruby>\n <rb>病</rb>\n <rp>(</rp><rt>びょう</rt>院<rt>いん</ruby>へ",
            "病院へ びょういん",
        ),
        ('<iframe srcdoc="<p>caf&amp;eacute;<script>no</script>">no</iframe>', "café"),
        ('<script src="a"/><svg><title>no</title></svg><p>knee', "knee"),
    ],
)
def test_a_page_gives_its_words_whole_and_apart(source, words):
    assert extract(source.encode(), "text/html").body.split() == words.split()
