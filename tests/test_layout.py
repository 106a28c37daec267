"""The rules of the house: who may import whom, and what is public."""

import ast
import subprocess
import sys

import pytest

from support.data import ROOT

LAYERS = [
    "_common",
    "ext",
    "drivers",
    "_maps",
    "_protocol",
    "_runtime",
    "daemon",
    "hub",
    "sim",
    "cli",
]


def imported_layers(path):
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            assert not any(name.name.startswith("waypost") for name in node.names), path
        elif isinstance(node, ast.ImportFrom):
            assert node.level or not node.module.startswith("waypost"), path
            if node.level == len(package) + 1:
                names = [node.module] if node.module else [name.name for name in node.names]
                yield from (name.partition(".")[0] for name in names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_those_below_it(layer):
    above = set(LAYERS[LAYERS.index(layer) + 1 :])
    paths = list((ROOT / layer).rglob("*.py"))
    assert paths
    assert {path: found for path in paths if (found := above & set(imported_layers(path)))} == {}


@pytest.mark.parametrize("layer", [name for name in LAYERS if name[0] != "_"])
def test_every_module_is_private(layer):
    modules = [
        *(ROOT / layer).glob("*.py*"),
        *(p.parent for p in (ROOT / layer).glob("*/__init__.py")),
    ]
    assert [path.name for path in modules if not path.name.startswith("_")] == []


def test_features_that_are_not_configured_are_not_imported():
    code = (
        "import sys, waypost.cli._run\n"
        "from waypost.sim._scenarios import Site\n"
        "from waypost.sim._office import office\n"
        "from waypost._common.geometry import Pose\n"
        "site = Site(); site.build(office().grid)\n"
        "site.add_robot('r', Pose(2, 2), office()); site.run(0.2)\n"
        "print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-P", "-c", code], text=True).split())
    heavy = {
        "cv2",
        "PIL",
        "mcap",
        "cryptography",
        "sqlalchemy",
        "rich",
        "matplotlib",
        "waypost.hub",
    }
    assert "waypost.daemon._app.robot" in loaded
    assert not loaded & (heavy | {"waypost.daemon._features.portals", "waypost.daemon._vision"})
