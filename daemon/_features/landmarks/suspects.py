"""Which landmarks keep giving wrong poses, so that those are reported and a glitch is not."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ...._common.bounded import BoundedDict
from ..._vision.landmark_codes import Landmark

_MIN_FAULTS, _MIN_DURATION = 4, 1.0
"""A code is suspect once it has been wrong for so many sightings in a row, and so many seconds."""
_REPORT_INTERVAL = 600.0
"""Seconds between warnings about one code, which the robot may pass all day."""
_MAX_RECORDS = 256
"""Codes remembered. Anyone can print more, so the table needs a bound."""


@dataclass
class _FaultRecord:
    """One code's current run of faults."""

    landmark: Landmark
    since: float
    faults: int = 0
    suspect: bool = False
    reported: float = -math.inf


class Suspects:
    """Counts each landmark's faults, and reports those that persist."""

    def __init__(self, report: Callable[[str], None]) -> None:
        self._report = report
        self._records = BoundedDict[str, _FaultRecord](_MAX_RECORDS)

    @property
    def suspects(self) -> list[Landmark]:
        return [record.landmark for record in self._records.values() if record.suspect]

    def blame(self, landmark: Landmark, why: str, now: float) -> None:
        """Count a fault. ``why`` ends the sentence "It ..."."""
        record = self._records.get(landmark.text) or _FaultRecord(landmark, now)
        self._records[landmark.text] = record
        if not record.faults:
            record.since = now
        record.faults += 1
        if record.faults >= _MIN_FAULTS and now - record.since >= _MIN_DURATION:
            record.suspect = True
            if now - record.reported >= _REPORT_INTERVAL:
                record.reported = now
                self._report(f"Not using {landmark.name} ({landmark.text}). It {why}.")

    def clear(self, landmark: Landmark) -> None:
        if record := self._records.get(landmark.text):
            record.faults, record.suspect = 0, False
