"""Each code's record, so that a bad one is named once and a passing glitch is not."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ..._vision.landmark_codes import Landmark

_STRIKES = 4
_PATIENCE = 1.0
"""A code is named once it has been wrong for so many sightings in a row, and seconds."""
_REMINDER = 600.0
_MOST_RECORDS = 256


@dataclass
class _Accusation:
    landmark: Landmark
    since: float
    strikes: int = 0
    suspect: bool = False
    named: float = -math.inf


class Suspects:
    def __init__(self, report: Callable[[str], None]) -> None:
        self._report = report
        self._records: dict[str, _Accusation] = {}

    @property
    def suspects(self) -> list[Landmark]:
        return [record.landmark for record in self._records.values() if record.suspect]

    def blame(self, landmark: Landmark, why: str, now: float) -> None:
        record = self._records.pop(landmark.text, None) or _Accusation(landmark, now)
        self._records[landmark.text] = record
        if len(self._records) > _MOST_RECORDS:
            del self._records[next(iter(self._records))]
        if not record.strikes:
            record.since = now
        record.strikes += 1
        if record.strikes >= _STRIKES and now - record.since >= _PATIENCE:
            record.suspect = True
            if now - record.named >= _REMINDER:
                record.named = now
                self._report(f"Not using {landmark.name} ({landmark.text}). It {why}.")

    def clear(self, landmark: Landmark) -> None:
        if record := self._records.get(landmark.text):
            record.strikes, record.suspect = 0, False
