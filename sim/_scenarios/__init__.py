"""Scenarios, one a module: ``a_b.py`` is the scenario ``a-b``.

The first line of a module's docstring describes it. Its ``play(site, **options)`` is a script that
returns a ``ScenarioReport``: its figures, and a check of each thing that it claims to show. The
checks that hold for every scenario are made here. Modules whose names start with "_" are skipped.
"""

import ast
import importlib
from pathlib import Path
from typing import Any

from ..._common.errors import WaypostError
from .._checks import ScenarioReport
from .._site import Script, Site


def catalogue() -> dict[str, str]:
    """Names and descriptions, without importing what the scenarios need."""
    found = {}
    for path in sorted(Path(__file__).parent.glob("[a-z]*.py")):
        description = ast.get_docstring(ast.parse(path.read_bytes())) or ""
        found[path.stem.replace("_", "-")] = description.partition("\n")[0]
    return found


def play(name: str, site: Site, **options: Any) -> dict[str, Any]:
    if name not in (names := catalogue()):
        raise WaypostError(f"There is no scenario {name!r}. There are: {', '.join(names)}.")
    module = importlib.import_module(f".{name.replace('-', '_')}", __name__)
    report = site.play(_supervised(site, module.play(site, **options)))
    common = {"collisions": site.world.collisions, "mean_error_m": site.mean_error}
    result = {"scenario": name, "seed": site.seed} | report.verdict() | common | report.figures
    return result | {"simulated_s": round(site.time, 2)}


def _supervised(site: Site, script: Script[ScenarioReport]) -> Script[ScenarioReport]:
    """Run the script, and check at every tick that no robot has died, stopped or collided."""
    invariants = ScenarioReport()
    while True:
        try:
            next(script)
        except StopIteration as end:
            report: ScenarioReport = end.value
            break
        yield
        for name, robot in site.robots.items():
            invariants.running(name, robot)
            invariants.require("no_collision", not robot.body.collisions, f"{name} collided.")
    # These faults come first, as the likely cause of whatever else failed.
    failed = invariants.failed
    others = {check: faults for check, faults in report.checks.items() if check not in failed}
    report.checks = failed | others
    return report


def run_headless(name: str, seed: int = 0, **options: Any) -> dict[str, Any]:
    with Site(seed) as site:
        return play(name, site, **options)
