"""What a simulated run is judged by: named checks on the simulator's truth."""

from typing import Any

from .._common.geometry import Pose
from .._runtime.operator import Order
from ..daemon._app.daemon import Daemon
from ._nodes import Node, SimRobot

AT_GOAL = 0.15
"""How far (m) from its goal a robot may truly stand: its tolerance, and an error of pose."""
AT_GOAL_ROUGHLY = 0.25
"""The same (m) in scenarios where a robot may have only odometry over the last metres."""


class ScenarioReport:
    """A run's figures, and the checks made on it. A check that has failed once stays failed."""

    def __init__(self) -> None:
        self.figures: dict[str, Any] = {}
        self.checks: dict[str, list[str]] = {}
        """The faults that each check found. The list is empty if it passed."""

    @property
    def failed(self) -> dict[str, list[str]]:
        return {check: faults for check, faults in self.checks.items() if faults}

    def require(self, check: str, holds: object, otherwise: str) -> bool:
        """Record the fault ``otherwise`` under ``check``, unless ``holds`` is true."""
        faults = self.checks.setdefault(check, [])
        if not holds and otherwise not in faults:
            faults.append(otherwise)
        return bool(holds)

    def at_most(self, check: str, what: str, value: float | None, limit: float, unit: str) -> bool:
        """Check a value against its upper limit. One that was never measured fails."""
        if value is None:
            return self.require(check, False, f"{what} could not be measured.")
        fault = f"{what} was {value:.3g} {unit}; the limit is {limit:.3g} {unit}."
        return self.require(check, value <= limit, fault)

    def running(self, name: str, node: Node[Daemon]) -> None:
        """Check that the robot has power, and that no stop is latched."""
        self.require("alive", node.alive, f"{name} died.")
        stop = node.service.robot.gate.latched
        self.require("not_stopped", not stop, f"{name} was stopped: {stop}")

    def done(self, robot: SimRobot, order: Order) -> bool:
        """Check that the robot reports the order as done."""
        unanswered = "The trip took too long." if robot.alive else "It died on the way."
        fault = f"{robot.id}: {order.reason or unanswered}"
        return self.require("arrived", order.status == "done", fault)

    def arrived(self, robot: SimRobot, order: Order, goal: Pose, within: float = AT_GOAL) -> bool:
        """Check that the order is done, and that the robot is truly at ``goal`` (world frame)."""
        miss = robot.body.pose.distance(goal)
        fault = f"{robot.id} stopped {miss:.2f} m from its goal at ({goal.x:.1f}, {goal.y:.1f})."
        return self.done(robot, order) and self.require("arrived", miss <= within, fault)

    def verdict(self) -> dict[str, Any]:
        failed = self.failed if self.checks else {"checked": ["Nothing was checked."]}
        reason = next((faults[0] for faults in failed.values()), None)
        return {"success": not failed, "reason": reason, "failed_checks": failed}


def over(robot: SimRobot, order: Order) -> bool:
    """Whether the order has ended, or never will because the robot has died."""
    return order.ended or not robot.alive
