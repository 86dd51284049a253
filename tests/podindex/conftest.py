import pytest

from overlayd.podindex import build


@pytest.fixture
def small_shards(monkeypatch):
    monkeypatch.setattr("overlayd.podindex.indexer.ledger.INLINE_LEDGER_BYTES", 200)
    monkeypatch.setattr(build, "POSTINGS_WITH_NAMES", 16)
    monkeypatch.setattr(build, "POSTINGS_PER_SHARD", 32)
    monkeypatch.setattr(build, "NAMES_PER_FILE", 4)
