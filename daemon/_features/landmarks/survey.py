"""From the codes in one frame to where they put the robot."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._common.geometry import Floats, Pose, wrap
from ....drivers._readings import Frame
from ..._config.landmarks import LandmarkSettings
from ..._localization.gaussian import difference
from ..._vision.landmark_codes import Landmark, decode
from ..._vision.pose import Patch, locate
from ..._vision.sighting import Sighting


class SurveyParams(NamedTuple):
    """Which sightings of landmarks are believed.

    The values were chosen by judgement, and are checked by `make bench-landmarks`.
    """

    height_tolerance: float = 0.04
    """The share of its distance by which a code's height may be out, beyond its placement error."""
    max_heading_error: float = 0.12
    """Beyond this standard deviation (rad) the robot's place is an arc, which no covariance
    describes."""
    gate: float = 16.3
    """The chi-squared (three degrees of freedom) that one true pair in a thousand exceeds."""


_P = SurveyParams()


_COARSE_HEIGHTS = (-1.0, 30.0)
"""Metres. A coarse code has no check digits, so one outside these heights is some other number."""


class LandmarkFix(NamedTuple):
    """The robot's pose according to one or more landmarks."""

    landmarks: tuple[Landmark, ...]
    pose: Pose
    covariance: Floats


class FrameSurvey(NamedTuple):
    """What the landmarks in one frame say."""

    bearings: list[LandmarkFix]
    faults: list[tuple[Landmark, str]]
    """Codes that cannot be what they say, each with the end of a sentence saying why."""


def landmarks_among(
    sightings: Sequence[Sighting], settings: LandmarkSettings, map_name: str
) -> list[tuple[Landmark, Sighting]]:
    lowest, highest = _COARSE_HEIGHTS
    return [
        (landmark, sighting)
        for sighting in sightings
        if (landmark := decode(sighting.text or "", map_name))
        and (landmark.size or (settings.coarse and lowest <= landmark.mount.z <= highest))
    ]


def survey(
    frame: Frame, seen: Sequence[tuple[Landmark, Sighting]], settings: LandmarkSettings
) -> FrameSurvey:
    copies = Counter(landmark for landmark, _ in seen)
    twice = [(each, "hangs in two places: take one down") for each, n in copies.items() if n > 1]
    result = FrameSurvey([], twice)
    for landmark, sighting in seen:
        if copies[landmark] == 1:
            outcome = _bearing(frame, landmark, sighting, settings)
            if isinstance(outcome, str):
                result.faults.append((landmark, outcome))
            elif outcome.covariance[2, 2] <= _P.max_heading_error**2 + settings.heading_error**2:
                result.bearings.append(outcome)
    return result


def _bearing(
    frame: Frame, landmark: Landmark, sighting: Sighting, settings: LandmarkSettings
) -> LandmarkFix | str:
    """Where one code puts the robot, or why it cannot be used."""
    mount, (step, angle_step) = landmark.mount, landmark.rounding
    tag = locate(frame, Patch(sighting, landmark.size or settings.coarse_size), hung=mount)
    if tag is None:
        return "is not tilted as it says: check how it hangs, and the camera's mount"
    distance = float(np.linalg.norm((tag.pose.x, tag.pose.y, mount.z - frame.mount.z)))
    tolerance = 3 * settings.placement_error + step / 2 + _P.height_tolerance * distance
    if abs(tag.height - mount.z) > tolerance:
        return (
            f"appears to be {tag.height:.2f} m above the floor: "
            "check its printed size, its height and the camera's mount"
        )
    pose, covariance = tag.robot(mount.planar)
    # Add the errors of how the code was hung, and of rounding its pose to digits.
    lever = np.array((mount.y - pose.y, pose.x - mount.x, 1.0))
    covariance += (settings.heading_error**2 + angle_step**2 / 12) * np.outer(lever, lever)
    covariance += (settings.placement_error**2 + step**2 / 12) * np.diag((1, 1, 0))
    return LandmarkFix((landmark,), pose, covariance)


def combine(bearings: Sequence[LandmarkFix]) -> list[LandmarkFix]:
    """Merge those that agree, weighted by their covariances. The best supported comes first."""
    groups: list[LandmarkFix] = []
    for bearing in sorted(bearings, key=lambda each: each.landmarks[0].text):
        for index, group in enumerate(groups):
            if merged := merge(group, bearing):
                groups[index] = merged
                break
        else:
            groups.append(bearing)
    return sorted(groups, key=lambda group: -len(group.landmarks))


def merge(a: LandmarkFix, b: LandmarkFix) -> LandmarkFix | None:
    """A Kalman update of one by the other, or None if they contradict each other."""
    gap = difference(b.pose, a.pose)
    weight = np.linalg.inv(a.covariance + b.covariance)
    if gap @ weight @ gap > _P.gate:
        return None
    gain = a.covariance @ weight
    x, y, yaw = (gain @ gap + a.pose).tolist()
    covariance = a.covariance - gain @ a.covariance
    return LandmarkFix(
        a.landmarks + b.landmarks, Pose(x, y, wrap(yaw)), (covariance + covariance.T) / 2
    )
