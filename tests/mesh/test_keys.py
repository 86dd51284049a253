import pytest

from overlayd.errors import Malformed, Refused
from tests.support.mesh import MemoryNetwork


@pytest.fixture
async def meshes():
    return MemoryNetwork(None, 3).meshes


async def test_a_signature_holds_only_for_its_signer_purpose_and_data(meshes):
    signature = meshes["n0"].sign(b"ab", b"c")
    meshes["n1"].verify("n0", b"ab", b"c", signature)
    for claim in (
        ("n2", b"ab", b"c"),
        ("n9", b"ab", b"c"),
        ("n0", b"a", b"bc"),
        ("n0", b"ab", b""),
    ):
        with pytest.raises(Refused):
            meshes["n1"].verify(*claim, signature)
    with pytest.raises(Malformed):
        meshes["n1"].verify("n0", b"ab", b"c", signature[1:])


async def test_a_box_opens_only_for_its_recipient_direction_and_purpose(meshes):
    box = meshes["n0"].seal("n1", b"names", b"visit.txt")
    assert b"visit" not in box
    assert box != meshes["n0"].seal("n1", b"names", b"visit.txt")
    assert meshes["n1"].unseal("n0", b"names", box) == b"visit.txt"
    for reader, sender, purpose in (
        ("n2", "n0", b"names"),
        ("n0", "n1", b"names"),
        ("n1", "n2", b"names"),
        ("n1", "n0", b"filter"),
    ):
        with pytest.raises(Refused):
            meshes[reader].unseal(sender, purpose, box)
    with pytest.raises(Malformed):
        meshes["n1"].unseal("n0", b"names", box[:30])


async def test_a_node_can_seal_to_itself(meshes):
    assert meshes["n0"].unseal("n0", b"p", meshes["n0"].seal("n0", b"p", b"")) == b""
