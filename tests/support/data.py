"""Public test collections, which are kept beside the checkout and not in it."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def public_data():
    folder = Path(os.environ.get("OVERLAYD_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("public test collections are absent: set OVERLAYD_TEST_DATA to their folder")
    return folder
