"""The ``record`` command. Every robot loads this, so the rest is imported only when it is used."""

from __future__ import annotations

import math
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING

from ...._common.errors import Code, WaypostError
from ...._common.ports import Ports
from ...._common.timing import Periodic
from ...._maps.grid import SiteMap
from ...._protocol.commands import Record
from ...._protocol.robot import RecordingState, State, Status
from ....drivers._readings import Frame, Reading
from ..._config.config import Config
from ..._core.commands import Commands
from ..._core.events import Report
from ..._core.feature import Feature
from ..._core.track import OdometryTrack
from ..._localization.localization import Localization
from ..._navigation.active_map import ActiveMap
from ..._safety.gate import Gate
from .belief import Entry, Snapshot

if TYPE_CHECKING:
    from .recorder import Recorder

_LANE = "recording"
_BATCH_PERIOD, _SNAPSHOT_PERIOD = 0.5, 0.2
"""Seconds between hand-overs to the disk's worker, and between notes of the pose."""
_WAITING_LIMIT, _PICTURES_LIMIT = 2000, 16
"""Entries that may wait for a slow disk: about 15 s of readings, and 15 MB of pictures."""


class Recording(Feature):
    """Gathers readings on the control loop, for a ``Recorder`` to write."""

    observer = True

    def __init__(
        self,
        config: Config,
        ports: Ports,
        commands: Commands,
        localization: Localization,
        maps: ActiveMap,
        track: OdometryTrack,
        gate: Gate,
        report: Report,
    ) -> None:
        self._settings, self._robot, self._ports = config.recording, config.robot, ports
        self._localization, self._maps, self._track, self._gate = localization, maps, track, gate
        self._report = partial(report, "recording")
        self._recorder: Recorder | None = None
        self._file: str | None = None
        self._waiting: list[Entry] = []
        self._pictures = self._dropped = 0
        self._picture_due: dict[str, float] = {}
        self._batches, self._snapshots = Periodic(_BATCH_PERIOD), Periodic(_SNAPSHOT_PERIOD)
        self._withdraw = commands.register(
            Record, lambda c: self._start() if c.on else self._stop()
        )
        if self._settings.enabled:
            try:
                self._start()
            except WaypostError as error:
                self._report(str(error), "warning")

    def on_reading(self, reading: Reading) -> None:
        if self._recorder and (not isinstance(reading, Frame) or self._wants(reading)):
            self._add(reading)

    def on_map(self, site_map: SiteMap, switched: bool = True) -> None:
        if self._recorder:
            self._waiting.append(site_map)

    def tick(self) -> None:
        if not self._recorder:
            return
        now = self._ports.clock()
        if self._snapshots.due(now):
            self._add(self._snapshot(now))
        if not self._ports.workers.busy(_LANE) and (self._batches.due(now) or self._pictures):
            self._hand_over(self._recorder, last=False)

    def describe(self, state: State) -> None:
        state.recording = RecordingState(self._file) if self._recorder else None

    def close(self) -> None:
        self._withdraw()
        self._stop()

    def _start(self) -> None:
        if self._recorder:
            return
        robot, settings = self._robot, self._settings
        folder = settings.folder or (robot.state_dir and robot.state_dir / "recordings")
        if not folder:
            raise WaypostError(
                "There is nowhere to record to: set `recording.folder`.", Code.NOT_CONFIGURED
            )
        from .recorder import Recorder

        epoch = self._ports.wall_clock() - self._ports.clock()
        self._recorder = Recorder(folder, robot.id, int(settings.max_megabytes * 1e6), epoch)
        self._file, self._dropped = None, 0
        if self._maps.current:
            self.on_map(self._maps.current)
        self._report(f"Recording to {folder}.")

    def _stop(self) -> None:
        recorder, self._recorder = self._recorder, None
        if recorder:
            self._hand_over(recorder, last=True)
            gaps = f" {self._dropped} readings were dropped." if self._dropped else ""
            self._report(f"Recording has stopped.{gaps}")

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
            self._report(text, "warning")
        self._dropped += 1

    def _snapshot(self, now: float) -> Snapshot:
        estimate, odometry, gate = (
            self._localization.on_map.estimate,
            self._track.latest,
            self._gate,
        )
        return Snapshot(
            now,
            estimate.pose if estimate else None,
            odometry.pose if odometry else None,
            (self._localization.reported.status or Status.UNKNOWN).value,
            gate.velocity,
            gate.latched or gate.holding,
        )

    def _hand_over(self, recorder: Recorder, last: bool) -> None:
        entries, self._waiting, self._pictures = self._waiting, [], 0

        def written(job: Future[str | None]) -> None:
            current = recorder is self._recorder
            if error := job.exception():
                if current:
                    self._recorder, self._waiting, self._pictures = None, [], 0
                self._report(f"Recording has failed. {error}", "warning")
            elif current:
                self._file = job.result()

        now = self._ports.clock()
        self._ports.workers.submit(_LANE, lambda: recorder.write(entries, now, last), written)
