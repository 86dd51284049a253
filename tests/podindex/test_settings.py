import pytest

from overlayd.errors import BadInput
from overlayd.podindex.settings import load_settings

TEXT = '{"owner": "https://ada.example/#me",\r\n"exclude": ["Tagebücher"]}'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_saved_by_any_editor_read_the_same(encoding):
    assert load_settings(TEXT.encode(encoding)).exclude == ("Tagebücher",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("exclude", "excludes"), "unknown field `excludes`"),
        ('{"version": 2, "novelty": true}', "Upgrade overlayd"),
        (TEXT[:-1], "Correct it"),
        ("\0\1\2\3\xff", "Correct it"),
    ],
)
def test_settings_that_may_mean_something_else_are_refused(text, message):
    with pytest.raises(BadInput, match=message):
        load_settings(text.encode())
