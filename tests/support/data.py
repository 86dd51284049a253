"""Public test collections, which are kept outside the checkout."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("OVERLAYD_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("public test collections are absent: set OVERLAYD_TEST_DATA to their folder")
    return Path(folder).resolve()
