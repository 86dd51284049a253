import json
import subprocess

from overlayd.podindex.extract.formats import FORMATS
from overlayd.solid import media
from tests.support.css import css_folder

TABLES = "const m = require('mime-types'); console.log(JSON.stringify([m.types, m.extensions]))"


def test_extensions_and_types_agree_with_community_solid_server():
    output = subprocess.check_output(["node", "-e", TABLES], cwd=css_folder())
    types, extensions = json.loads(output)
    ours = {name: media.type_of("a." + name) for name in types}
    # Otherwise a file would have a type over HTTP that it lacks in the folder.
    wrong = {
        name for name, kind in types.items() if ours[name] != (media.known(kind) or media.UNKNOWN)
    }
    assert wrong == set()
    for kind in set(ours.values()):
        assert media.extension_of(kind) == extensions[kind][0]
    read = {kind for row in FORMATS for kind in row.media_types}
    assert read & set(types.values()) <= set(ours.values())
