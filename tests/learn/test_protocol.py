"""protocols/learn.md's vectors, against the schema and the code."""

import hashlib
import struct

import numpy as np
import pytest
from nacl.signing import VerifyKey

from overlayd.env import Env
from overlayd.learn import features
from overlayd.learn.messages import Invitation, Sync, Update
from overlayd.learn.model import PURPOSE, Model
from overlayd.learn.store import Store
from overlayd.mesh import keys
from overlayd.ranking.analyzer import Analyzer
from overlayd.ranking.scoring import Statistics
from overlayd.rerank.candidates import Candidates
from overlayd.wire import schema
from tests.support.protocols import validate, vectors

VECTORS = vectors("learn")


@pytest.mark.parametrize("kind", [Sync, Invitation, Update])
def test_each_message_follows_the_schema_and_is_written_as_it_is_read(kind):
    data = bytes.fromhex(VECTORS[rule := kind.__name__.lower()])
    validate("learn", data, rule)
    assert schema.dump(schema.load(data, kind)) == data


def test_a_stored_model_keeps_its_id_weights_and_signature(tmp_path):
    (path := tmp_path / "models.cbor").write_bytes(bytes.fromhex(VECTORS["file"]))
    validate("learn", path.read_bytes(), "file")
    model, key = Store(path, Model.initial(0), Env()).pinned, bytes.fromhex(VECTORS["public_key"])
    body, signature = model.signed.body, model.signed.signature
    validate("learn", body, "model")
    assert model.id == hashlib.sha256(body).hexdigest() == VECTORS["id"]
    assert model.weights.tolist() == VECTORS["weights"]
    VerifyKey(key).verify(b"overlayd/1\x00\x0dlearned model" + body, signature)
    keys.verify(key, PURPOSE, body, signature)


def test_the_first_neural_model_is_as_specified():
    draws = struct.unpack("<192h", hashlib.shake_128(b"overlayd ranker").digest(384))
    assert Model.initial(16).weights.tolist() == [draw / 2**16 for draw in draws] + [0] * 32


def test_features_keep_the_meaning_that_stored_models_rely_on():
    given = VECTORS["candidates"]
    arrays = (np.array(given[name]) for name in ("counts", "lengths", "scores"))
    view = Statistics(*given["view"])
    candidates = Candidates(given["terms"], given["repeats"], view, *arrays, given["titles"])
    described = features.describe(candidates, Analyzer("plain"), 100)
    np.testing.assert_allclose(described, VECTORS["features"], atol=1e-6)
