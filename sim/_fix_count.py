"""Telling whether a robot really goes by its landmarks."""

from collections.abc import Callable

from ..daemon._core.evidence import Estimate, Fix, Verdict
from ._nodes import SimRobot


class FixCount:
    """Counts the poses that a robot's localiser takes from outside itself, fused or as a restart.

    Once a robot has its start, and if landmarks are its only other source, these are theirs.
    """

    def __init__(self, robot: SimRobot) -> None:
        self.taken = 0
        localization = robot.robot.localization
        self._apply, self._seed = localization.apply, localization.seed
        vars(localization).update(apply=self._on_fix, seed=self._on_seed)

    def _on_fix(self, fix: Fix, then: Callable[[Verdict], None] | None = None) -> None:
        def note(verdict: Verdict) -> None:
            self.taken += verdict in (Verdict.APPLIED, Verdict.RESET)
            if then:
                then(verdict)

        self._apply(fix, note)

    def _on_seed(self, estimate: Estimate, trusted: bool = True) -> None:
        self.taken += 1
        self._seed(estimate, trusted)
