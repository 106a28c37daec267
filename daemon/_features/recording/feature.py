"""The ``record`` command. Every robot loads this, so the rest is imported only when it is used."""

from __future__ import annotations

import math
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

from ...._common.errors import WaypostError
from ...._maps.grid import SiteMap
from ...._protocol.commands import Record
from ....drivers._readings import Frame, Reading
from ..._core.feature import Feature
from .belief import Entry, Snapshot

if TYPE_CHECKING:
    from ..._app.robot import Robot
    from .recorder import Recorder

_LANE = "recording"
_BATCH_SECONDS, _BELIEF_SECONDS = 0.5, 0.19
_WAITING_LIMIT, _PICTURES_LIMIT = 2000, 16


class Recording(Feature):
    def __init__(self, robot: Robot) -> None:
        self._robot, self._settings = robot, robot.config.recording
        self._recorder: Recorder | None = None
        self._file: str | None = None
        self._waiting: list[Entry] = []
        self._pictures = self._dropped = 0
        self._picture_due: dict[str, float] = {}
        self._batched = self._believed = -math.inf
        robot.handle(Record, lambda command: self._start() if command.on else self._stop())
        if self._settings.enabled:
            try:
                self._start()
            except WaypostError as error:
                robot.event("recording", str(error), "warning")

    def on_reading(self, reading: Reading) -> None:
        if self._recorder and (not isinstance(reading, Frame) or self._wants(reading)):
            self._add(reading)

    def on_map(self, site_map: SiteMap) -> None:
        if self._recorder:
            self._waiting.append(site_map)

    def tick(self) -> None:
        if not self._recorder:
            return
        robot, now = self._robot, self._robot.now
        if now >= self._believed + _BELIEF_SECONDS:
            self._believed = now
            self._add(self._belief(now))
        due = self._pictures or now >= self._batched + _BATCH_SECONDS
        if due and not robot.ports.workers.busy(_LANE):
            self._batched = now
            self._hand_over(self._recorder, last=False)

    def state(self) -> dict[str, Any]:
        return {"recording": {"file": self._file} if self._recorder else None}

    def close(self) -> None:
        self._stop()

    def _start(self) -> None:
        if self._recorder:
            return
        robot, settings = self._robot, self._settings
        folder = settings.folder or (robot.state_dir and robot.state_dir / "recordings")
        if not folder:
            raise WaypostError("There is nowhere to record to: set `recording.folder`.")
        from .recorder import Recorder

        epoch = robot.ports.wall_clock() - robot.now
        self._recorder = Recorder(folder, robot.id, int(settings.max_megabytes * 1e6), epoch)
        self._file, self._dropped = None, 0
        if robot.map:
            self.on_map(robot.map)
        robot.event("recording", f"Recording to {folder}.")

    def _stop(self) -> None:
        recorder, self._recorder = self._recorder, None
        if recorder:
            self._hand_over(recorder, last=True)
            gaps = f" {self._dropped} readings were dropped." if self._dropped else ""
            self._robot.event("recording", f"Recording has stopped.{gaps}")

    def _wants(self, frame: Frame) -> bool:
        rate = self._settings.pictures_per_second
        due = self._picture_due.get(frame.source, -math.inf)
        if not rate or frame.stamp < due:
            return False
        # Half a period of slack keeps the mean rate when frames come a little early or late.
        self._picture_due[frame.source] = max(due, frame.stamp - 0.5 / rate) + 1 / rate
        return True

    def _add(self, entry: Entry) -> None:
        picture = isinstance(entry, Frame)
        if len(self._waiting) < _WAITING_LIMIT and self._pictures + picture <= _PICTURES_LIMIT:
            self._waiting.append(entry)
            self._pictures += picture
            return
        if not self._dropped:
            text = "The disk is too slow, so the recording will have gaps."
            self._robot.event("recording", text, "warning")
        self._dropped += 1

    def _belief(self, now: float) -> Snapshot:
        robot = self._robot
        estimate, odometry = robot.localization.estimate, robot.track.latest
        return Snapshot(
            now,
            estimate.pose if estimate else None,
            odometry.pose if odometry else None,
            robot.status_source().value,
            robot.velocity,
            robot.gate.latched or robot.gate.holding,
        )

    def _hand_over(self, recorder: Recorder, last: bool) -> None:
        entries, self._waiting, self._pictures = self._waiting, [], 0

        def written(job: Future[str | None]) -> None:
            current = recorder is self._recorder
            if error := job.exception():
                if current:
                    self._recorder, self._waiting, self._pictures = None, [], 0
                self._robot.event("recording", f"Recording has failed. {error}", "warning")
            elif current:
                self._file = job.result()

        now = self._robot.now
        self._robot.ports.workers.submit(_LANE, lambda: recorder.write(entries, now, last), written)


def create(robot: Robot) -> Feature:
    return Recording(robot)
