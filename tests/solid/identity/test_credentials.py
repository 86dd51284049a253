import json

import pytest

from overlayd.errors import BadInput
from overlayd.solid.identity.credentials import Credentials, load_credentials, save_credentials

WEBID, ISSUER = "https://pods.example/ada/profile/card#me", "https://pods.example/"
ADA = Credentials(WEBID, ISSUER, "app_1", "s3cret")
FIRST_FORMAT = {
    "version": 1,
    "webid": WEBID,
    "issuer": ISSUER,
    "client_id": "app_1",
    "client_secret": "s3cret",
}


def test_saved_credentials_are_private_and_load_again(tmp_path):
    path = tmp_path / "new" / "ada.json"
    save_credentials(path, ADA)
    assert path.stat().st_mode & 0o777 == 0o600
    assert json.loads(path.read_text()) == FIRST_FORMAT
    assert load_credentials(path) == ADA
    assert "s3cret" not in repr(ADA)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(
    "document",
    [
        {"webId": WEBID, "oidcIssuer": ISSUER, "clientId": "app_1", "clientSecret": "s3cret\n"},
        {"id": "app_1", "secret": "s3cret", "webId": WEBID, "resource": ISSUER + ".account/a/1/"},
    ],
)
def test_other_tools_files_load_in_any_unicode_encoding(tmp_path, document, encoding):
    (tmp_path / "c").write_text(json.dumps(document), encoding=encoding)
    assert load_credentials(tmp_path / "c") == ADA


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "Cannot read"),
        (b'{\n"client_secret": "s3cret",}', "line 2"),
        (b"\x89PNG\xff", "not valid JSON"),
        (b"[" * 60_000, "not valid JSON"),
        (b"[]", "not a credentials file"),
        (b" " * 70_000, "too large"),
        ({"version": 2}, "newer release"),
        ({"version": "one"}, "version"),
        ({"client_secret": None}, "no client secret"),
        ({"client_id": 7}, "not one line of text"),
        ({"webid": "", "issuer": None}, "neither"),
        ({"issuer": "pods.example"}, "not an http or https URL"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_named_with_its_fault_and_never_its_secret(tmp_path, content, cause):
    path = tmp_path / "ada.json"
    if isinstance(content, dict):
        content = json.dumps(FIRST_FORMAT | content).encode()
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(BadInput, match=cause) as caught:
        load_credentials(path)
    assert "ada.json" in str(caught.value)
    assert "s3cret" not in str(caught.value)
