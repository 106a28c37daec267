"""Data association: decides which of the matches for a robot's pattern is the robot."""

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

Match: TypeAlias = tuple[float, float, float, tuple[float, ...], int, int]
"""x, y, yaw, covariance, and the numbers of the front and rear blobs."""

_MOST_TRACKS = 32
"""The most tracks kept for one pattern. It bounds the time that association takes."""


class TrackParams(NamedTuple):
    """Gates and lifetimes of tracks. The values were chosen by judgement, and are checked by ``make
    bench-igps-site``."""

    min_travel: float = 0.1
    """Metres from its first position at which a track counts as having moved."""
    jitter: float = 0.05
    """Metres by which the match of something that stands still may vary between frames."""
    top_speed: float = 3.0
    """The speed (m/s) at which the gate widens with the time since the last match."""
    max_gate: float = 0.4
    """The widest that the gate gets (m)."""
    metres_per_radian: float = 0.2
    """The weight of heading in the distance between two matches."""
    lifetime: float = 1.0
    """Seconds for which a track outlives its last match."""
    decoy_lifetime: float = 600.0
    """The same for a decoy, which must still be known after it has been hidden for long."""


_P = TrackParams()


@dataclass(slots=True, eq=False)
class PatternTrack:
    """One thing that looks like the pattern, with its latest match and its first."""

    match: Match
    origin: Match
    created: float
    stamp: float
    moved: bool = False
    decoy: bool = False
    """It lay still while the robot was seen to move elsewhere."""


class TrackAssociator:
    """Follows every match for one pattern from frame to frame.

    A lone match is the robot. Of several, the robot is the one that has moved, and the others are
    remembered as decoys for when it has left. If that does not settle it, there is no answer.
    """

    def __init__(self) -> None:
        self._tracks: list[PatternTrack] = []
        self._chosen: PatternTrack | None = None
        self.ambiguous = False

    def choose(self, matches: list[Match], stamp: float) -> PatternTrack | None:
        chosen = self._chosen
        # Nearly every frame: one robot, one match.
        if chosen and len(matches) == len(self._tracks) == 1 and _extend(chosen, matches[0], stamp):
            return chosen
        present = self._associate(matches, stamp)
        moved = [track for track in present if track.moved]
        if chosen and chosen.moved and chosen in self._tracks:
            # While the robot is hidden for a moment, nothing else takes its place.
            candidates = [chosen] if chosen in present else []
        else:
            candidates = moved or [track for track in present if not track.decoy]
        self.ambiguous = len(candidates) > 1
        if len(candidates) != 1:
            self._chosen = chosen if chosen in self._tracks and not candidates else None
            return None
        self._chosen = candidates[0]
        for track in present:
            track.decoy = not track.moved and (track.decoy or self._chosen.moved)
        return self._chosen

    def _associate(self, matches: list[Match], stamp: float) -> list[PatternTrack]:
        lifetimes = _P.lifetime, _P.decoy_lifetime
        tracks = [t for t in self._tracks if stamp - t.stamp < lifetimes[t.decoy]]
        pairs = [(_squared_distance(t.match, m), t, m) for t in tracks for m in matches]
        present, unused = [], list(matches)
        for _, track, match in sorted(pairs, key=lambda pair: (-pair[1].stamp, pair[0])):
            if match in unused and track not in present and _extend(track, match, stamp):
                present.append(track)
                unused.remove(match)
        new = [PatternTrack(match, match, stamp, stamp) for match in unused]
        self._tracks = (tracks + new)[-_MOST_TRACKS:]
        return present + new


def _extend(track: PatternTrack, match: Match, stamp: float) -> bool:
    elapsed = stamp - track.stamp
    speed = 0.0 if track.decoy else _P.top_speed
    gate = min(_P.jitter + speed * elapsed, _P.max_gate)
    if _squared_distance(track.match, match) > gate * gate or (
        elapsed >= _P.lifetime and not track.decoy
    ):
        return False
    track.match, track.stamp = match, stamp
    if not track.moved and math.dist(track.origin[:2], match[:2]) > _P.min_travel:
        track.moved, track.decoy = True, False
    return True


def _squared_distance(one: Match, other: Match) -> float:
    """The squared distance between matches. Heading counts, because litter behind a robot can form
    its pattern in reverse at nearly the same position."""
    dx, dy, lever = one[0] - other[0], one[1] - other[1], _P.metres_per_radian
    return dx * dx + dy * dy + 2 * lever * lever * (1 - math.cos(one[2] - other[2]))
