"""Network delay compensation: a late fix takes its place in the past, and the rest is redone."""

from bisect import bisect_right
from typing import NamedTuple

from ...._maps.road_model import RoadModel
from ..._core.evidence import Verdict
from .estimator import PlaceFix, RoadBelief, advance, correct
from .reckoning import Mark

MAX_HISTORY = 48
"""Steps kept for replay. It bounds memory, since each holds a copy of the particles."""


class _MotionStep(NamedTuple):
    """A leg that ended at ``mark``, with the road models then at hand."""

    mark: Mark
    models: tuple[RoadModel, ...]


class _FilterStep(NamedTuple):
    """One input to the filter, and the belief that it led to."""

    event: _MotionStep | PlaceFix
    after: RoadBelief


class DelayedFilter:
    """The road filter with its recent history. It is for one thread; its beliefs never change."""

    def __init__(self, first: RoadBelief) -> None:
        self._settings = first.particles.settings
        self._history = [_FilterStep(_MotionStep(first.mark, ()), first)]

    def __len__(self) -> int:
        return len(self._history)

    @property
    def belief(self) -> RoadBelief:
        return self._history[-1].after

    def drive(self, mark: Mark, models: tuple[RoadModel, ...]) -> None:
        self._add(_MotionStep(mark, models))

    def apply(self, fix: PlaceFix) -> Verdict:
        """Of the fixes from one picture, which share its error, only the most accurate counts."""
        history = self._history
        first = bisect_right(history, fix.mark.stamp, key=lambda entry: entry.event.mark.stamp)
        if first == 0:
            return Verdict.UNUSABLE
        if correct(before := history[first - 1].after, fix) is None:
            return Verdict.REJECTED
        replaced = None
        for index, (event, _) in enumerate(history):
            if isinstance(event, PlaceFix) and event.source == fix.source:
                if event.accuracy < fix.accuracy or index == 0:
                    return Verdict.UNUSABLE
                replaced, first = event, min(first, index)
        events = [entry.event for entry in history[first:] if entry.event is not replaced]
        del history[first:]
        for event in sorted([*events, fix], key=lambda each: each.mark.stamp):
            self._add(event)
        return Verdict.RESET if self.belief.resets > before.resets else Verdict.APPLIED

    def _add(self, event: _MotionStep | PlaceFix) -> None:
        history, old = self._history, self.belief
        new = advance(old, *event) if isinstance(event, _MotionStep) else correct(old, event)
        history.append(_FilterStep(event, new or old))
        expired = event.mark.stamp - self._settings.history
        while len(history) > MAX_HISTORY or history[1].event.mark.stamp < expired:
            del history[0]
