"""The rules of the house: who may import whom, and what is public."""

import ast
import shutil
import subprocess
import sys
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import pytest

from support.data import ROOT

PUBLIC = ["ext", "drivers", "daemon", "hub", "sim", "cli"]
PACKAGES = [*PUBLIC, "_common", "_maps", "_protocol", "_runtime"]
SOURCES = {
    path.relative_to(ROOT): ast.parse(path.read_bytes())
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}
ROADS = "daemon/_features/roads/cache.py"


@pytest.mark.parametrize(
    ("file", "line", "contract"),
    [
        (ROADS, "", None),
        (
            "hub/_hub.py",
            "from ..daemon._core import track",
            "the hub and the daemon not each other",
        ),
        (ROADS, "from ..._app.robot import Robot", "knows the whole robot"),
        (ROADS, "from ..igps import feed", "No feature imports another"),
        ("hub/_maps/blobs.py", "from .._console import catalog", "in a circle"),
        ("_protocol/watch.py", "from .._common import geometry", "needs no numpy"),
    ],
)
def test_the_import_contracts_hold_and_catch_what_they_forbid(tmp_path, file, line, contract):
    copy = tmp_path / "waypost"
    for path in (*SOURCES, Path("__init__.py"), Path("__main__.py"), Path("pyproject.toml")):
        (copy / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / path, copy / path)
    (copy / file).write_text(f"{(copy / file).read_text()}\n{line}\n")
    linter = Path(sys.executable).with_name("lint-imports")
    command = [linter, copy / "pyproject.toml", "--no-cache"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == bool(contract), result.stdout
    assert not contract or f"{contract}BROKEN".replace(" ", "") in "".join(result.stdout.split())


@pytest.mark.parametrize("package", PUBLIC)
def test_every_module_is_private(package):
    modules = [
        *(ROOT / package).glob("*.py*"),
        *(p.parent for p in (ROOT / package).glob("*/__init__.py")),
    ]
    assert [path.name for path in modules if not path.name.startswith("_")] == []


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path, module in SOURCES.items():
        for node in module.body:
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(path)
    assert len(homes) > 500
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def unexplained_numbers(module, lines):
    """A constant has a docstring after it, or is in a run of lines that a comment heads."""
    commented, end = False, 0
    for node, following in pairwise([*module.body, None]):
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            commented = lines[node.lineno - 2][:1] == "#" or (commented and node.lineno == end + 1)
            end, name = (
                node.end_lineno,
                ast.unparse(getattr(node, "target", None) or node.targets[0]),
            )
            values = (getattr(each, "value", None) for each in ast.walk(node.value))
            numeric = name.isupper() and any(type(value) in (int, float) for value in values)
            if numeric and not commented and not isinstance(following, ast.Expr):
                yield name


def test_every_constant_that_holds_a_number_is_explained():
    assert list(unexplained_numbers(ast.parse("\nA = 1\nB = 2\n'Metres.'"), ["", "A"])) == ["A"]
    found = {
        str(path): names
        for path, module in SOURCES.items()
        if (names := list(unexplained_numbers(module, (ROOT / path).read_text().splitlines())))
    }
    assert found == {}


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
