"""Carries the pose from one run of the daemon to the next."""

from collections.abc import Callable
from typing import Literal

from msgspec import Struct, structs

from ..._common.geometry import STILL, Pose, wrap
from ..._common.schema import Coordinate
from ..._protocol.robot import Status
from .._config.robot import PoseSettings
from .._core.evidence import ROUGHLY, Fix, FixKind
from .._core.feature import Feature
from .._core.store import StateStore
from .._safety.gate import Gate
from .localization import Localization

_AT_REST, _ON_THE_WAY = 3.0, 60.0
"""SD cards wear, so the pose is written after so many seconds at rest, and seldom on the way."""
_MOVED = 0.05
"""A smaller change (m or rad) is not worth a write: the first scans correct that much."""


class SavedPose(Struct, frozen=True):
    """``pose.json`` in the state folder."""

    x: Coordinate
    y: Coordinate
    yaw: Coordinate
    map: str | None
    building: str | None = None
    resume: bool = False
    """The daemon was restarting itself, so nobody has moved the robot."""
    version: Literal[1] = 1


class PersistedState(Feature):
    """Saves the pose, and at the start offers the saved one or the configured ``start``."""

    def __init__(
        self,
        start: PoseSettings | None,
        store: StateStore,
        localization: Localization,
        gate: Gate,
        clock: Callable[[], float],
    ) -> None:
        self._store, self._localization, self._gate, self._clock = store, localization, gate, clock
        self._moved = self._checked = clock()
        self._settled = self.restarting = False
        self.saved = self._last = saved = store.load("pose", SavedPose)
        """Where the last run ended."""
        here = saved is not None and (saved.map, saved.building) == self._where()
        # A robot that restarts itself for an update has not gone back to its dock for that.
        self.start = None if saved and saved.resume and (here or saved.building) else start
        if fix := self.start_fix() or (self.saved_fix() if here else None):
            localization.apply(fix)

    def start_fix(self) -> Fix | None:
        start, kind = self.start, FixKind.RESET
        return Fix(self._clock(), start.pose, ROUGHLY, "start", kind=kind) if start else None

    def saved_fix(self) -> Fix | None:
        if (saved := self.saved) is None:
            return None
        pose, kind = (
            Pose(saved.x, saved.y, saved.yaw),
            FixKind.RESET if saved.resume else FixKind.HINT,
        )
        return Fix(self._clock(), pose, ROUGHLY, "saved pose", kind=kind)

    def tick(self) -> None:
        now = self._clock()
        if self._gate.velocity != STILL:
            self._moved, self._settled = now, False
        rested = not self._settled and now > self._moved + _AT_REST
        if rested or now > self._checked + _ON_THE_WAY:
            self._checked, self._settled = now, self._settled or rested
            self._save_pose()

    def close(self) -> None:
        self._save_pose()

    def _where(self) -> tuple[str | None, str | None]:
        frame = self._localization.on_map.frame
        return (frame.map, frame.building) if frame else (None, None)

    def _save_pose(self) -> None:
        localizer, last = self._localization.on_map, self._last
        if localizer.status != Status.TRACKING or not (estimate := localizer.estimate):
            if last and last.resume and not self.restarting:
                self._last = structs.replace(last, resume=False)
                self._store.save("pose", self._last)
            return
        x, y, yaw = map(float, estimate.pose)
        if (
            last is None
            or (last.map, last.building, last.resume) != (*self._where(), self.restarting)
            or max(abs(x - last.x), abs(y - last.y), abs(wrap(yaw - last.yaw))) > _MOVED
        ):
            self._last = SavedPose(x, y, yaw, *self._where(), self.restarting)
            self._store.save("pose", self._last)
