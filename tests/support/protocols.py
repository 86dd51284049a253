import json

import pycddl

from tests.support.data import ROOT

PROTOCOLS = ROOT / "protocols"


def vectors(name):
    return json.loads((PROTOCOLS / "vectors" / f"{name}.json").read_text())


def validate(name, cbor, rule=None):
    text = (PROTOCOLS / f"{name}.cddl").read_text()
    pycddl.Schema(f"start = {rule}\n{text}" if rule else text).validate_cbor(cbor)
