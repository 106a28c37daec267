"""A good update over the air is kept; one that cuts the robot off or breaks its start is undone."""

from statistics import fmean
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ..._common.geometry import Pose
from ..._maps.rosmap import write_map
from ..._protocol.updates import Signed
from ...daemon._features.updates.sender import Change, UpdateSender
from ...daemon._features.updates.signing import public_key
from .._checks import ScenarioReport, over
from .._office import office
from .._site import Script, Site
from .._updatable import add_updatable_robot

_NEW_MAX_SPEED = 0.3
"""The top speed (m/s) that the good update sets, which is below the default."""
_WRONG_BROKER, _NEW_MAP = "mqtt://localhost:1884", "new.yaml"
"""What the two bad updates set: an address where no broker answers, and a map's file."""


def play(site: Site) -> Script[ScenarioReport]:
    site.build(office().grid)
    key = Ed25519PrivateKey.generate()
    updates = {"trusted_keys": [public_key(key)], "probation": 15}
    robot = add_updatable_robot(site, "robot", Pose(2.2, 2.4), {"updates": updates})
    sender = site.add_service("sender", UpdateSender).service
    yield from site.until(lambda: sender.statuses, 10)

    def push(tables: dict[str, Any]) -> Signed:
        return sender.send("robot", [Change(key, "patch", tables)])

    def expect(case: str, update: Signed, wanted: str, culprit: str = "") -> Script[None]:
        """``culprit`` is the pushed value that the reason for a rollback must quote."""
        yield from site.until(lambda: sender.outcome("robot", update) or not robot.alive, 120)
        outcome = sender.outcome("robot", update)
        result, reason = (outcome.result, outcome.reason or "") if outcome else ("undecided", "")
        site.say(f"Outcome: {result}. {reason}")
        report.figures[case] = result
        report.require(case, result == wanted, f"The update was {result}, not {wanted}.")
        report.require(case, culprit in reason, f"It was not undone because of {culprit}. {reason}")

    site.say("Lowering the top speed while the robot drives.")
    report, goal = ScenarioReport(), Pose(5.5, 5.2)
    order = site.operator.send("robot", "goto", x=goal.x, y=goal.y)
    yield from expect("good_update", push({"robot": {"max_speed": _NEW_MAX_SPEED}}), "confirmed")
    yield from site.until(lambda: over(robot, order), 60)
    report.arrived(robot, order, goal)

    site.say("Pushing a wrong broker port.")
    update = push({"mqtt": {"broker": _WRONG_BROKER}})
    yield from expect("wrong_port", update, "rolled_back", _WRONG_BROKER)

    site.say("Pushing a map whose file is damaged after the robot has checked it.")
    write_map(site.world.grid, site.folder / _NEW_MAP)
    update = push({"map": {"file": _NEW_MAP}})
    yield from site.until(lambda: robot.service.restart_pending, 10)
    (site.folder / _NEW_MAP).write_text("image: gone.pgm")
    yield from expect("crash_at_start", update, "rolled_back", _NEW_MAP)

    site.say("The robot still takes goals, under the one good update.")
    goal, fastest = Pose(8.0, 5.0), 0.0
    order = site.operator.send("robot", "goto", x=goal.x, y=goal.y)
    for _ in site.until(lambda: over(robot, order), 300):
        yield
        fastest = max(fastest, fmean(robot.body.wheel_speeds))
    report.arrived(robot, order, goal)
    report.at_most("update_kept", "The top speed", round(fastest, 3) or None, _NEW_MAX_SPEED, "m/s")
    return report
