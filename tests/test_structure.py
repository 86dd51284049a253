"""Rules about the package's shape that the layers contract in pyproject.toml cannot state."""

import re
from graphlib import CycleError, TopologicalSorter

import grimp
import pytest

from tests.support.data import ROOT

PLUGINS = re.compile(r"espresso|word2vec|w2v|tf[-_]?idf", re.IGNORECASE)


def test_no_modules_import_each_other_in_a_circle_even_for_typing():
    graph = grimp.build_graph("overlayd", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "overlayd.node.parts" in imports["overlayd.node.node"]
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])), pytrace=False)


@pytest.mark.parametrize("package", ["search", "catalog"])
def test_the_core_does_not_name_what_plugs_into_it(package):
    files = sorted((ROOT / "overlayd" / package).rglob("*.py"))
    assert files
    assert not [
        f"{file.relative_to(ROOT)}: {line.strip()}"
        for file in files
        for line in [file.stem, *file.read_text().splitlines()]
        if PLUGINS.search(line)
    ]
