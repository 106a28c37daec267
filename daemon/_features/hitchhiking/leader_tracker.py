"""The robot ahead, as the one behind knows it.

Its tag says where it is. Its odometry carries that on while the tag is out of view, as it is at
every sharp corner. Everything is kept in this robot's odometry frame, which needs no map.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._common.geometry import STILL, Floats, Mount, Pose, Twist
from ...._common.ports import Ports
from ...._protocol import topics
from ...._protocol.rides import Handover, Track
from ...._protocol.robot import Status
from ...._runtime.clocks import PeerClock
from ....drivers._readings import Odometry
from ..._config.hitchhiking import HitchhikingSettings
from ..._core.evidence import Estimate, Fix, Verdict
from ..._core.track import OdometryTrack
from ..._localization.gaussian import GATE, Gaussian, Measurement, step_noise, variances
from ..._navigation.navigator import Navigator
from ..._vision.detector import TagDetector, View
from ..._vision.pose import Patch, TagPose, locate
from . import tag


class LeaderParams(NamedTuple):
    """Chosen by judgement, and checked on the rendered tags of the hitchhiking scenarios.
    Covariances are given as deviations of position (m) and yaw (rad)."""

    slack: Floats = variances(0.04, 0.08)
    """By which a sighting may differ from what odometry predicts, beyond both their errors."""
    jitter: Floats = variances(0.002, 0.004)
    """Added for each sighting, so that the filter never stops listening."""
    tag_placement: Floats = variances(0.015, 0.02)
    """How well a tag is stuck on."""
    askew: Floats = variances(0.005, 0.25)
    """A crooked tag or camera gives the same wrong heading in every frame. So each counts for
    little, and the direction in which the other robot is seen to move decides."""
    drift: float = 3.0
    """Scales the noise of heading, as unequal wheels turn the two odometries steadily apart."""
    shutter: float = 0.15
    """What a frame's stamp may be out by (s). It matters while the camera is turning."""
    most_doubt: float = 0.25
    """A sighting whose time on the other's clock is less sure than this (s) is of no use."""


_P = LeaderParams()


class _TagObservation(NamedTuple):
    """The tag in one frame, with this robot's odometry then and whether the name was read."""

    stamp: float
    ours: Pose
    seen: TagPose
    named: bool
    turn_rate: float


class _Contact(NamedTuple):
    """The last sighting that was believed, with both odometries and the hand-over of the time."""

    belief: Gaussian
    ours: Pose
    theirs: Pose
    handover: tuple[Handover, Pose] | None


class LeaderTracker:
    """It is also the ``Localizer`` of a robot that rides."""

    def __init__(
        self,
        settings: HitchhikingSettings,
        ports: Ports,
        detector: TagDetector,
        navigator: Navigator,
        own_name: str,
        name: str,
    ) -> None:
        self.name, self._now, self._own_track = name, ports.clock, navigator.track
        self._noise = navigator.config.localization.odometry_noise
        self.track: Track | None = None
        self.heard = self._now()
        self.seen = -math.inf
        """When the latest frame that showed it was taken."""
        self.looked = self._now()
        """When the latest frame came, whatever it showed."""
        self.named = False
        """Whether its QR code has been read. Clear it to have that checked again."""
        self.impostor: str | None = None
        """The name on another robot's back, where this one's marker was seen."""
        self.crumbs: list[Pose] = []
        """Where it has been since the list was last emptied."""
        self._odometry = OdometryTrack()
        self._observations: deque[_TagObservation] = deque(maxlen=32)
        self._contact: _Contact | None = None
        self._handed: _Contact | None = None
        """The last with a hand-over, which a driver that is lost no longer gives."""
        self._outliers = 0
        self._marker = tag.marker_of(name)
        self._clock = PeerClock(ports, *map(topics.robot_address, (own_name, name)))
        self._views = detector.subscribe(
            self._look, True, tag.FAMILY, settings.rate, settings.camera, while_riding=True
        )

    @property
    def pose(self) -> Pose | None:
        """Now, in this robot's odometry frame. None until it has been seen."""
        when = self._their_time(self._now())
        theirs = self._odometry.at(when[0]) if when else None
        return self._ours(theirs) if theirs else None

    @property
    def last_seen_from(self) -> Pose | None:
        return self._contact.ours if self._contact else None

    def tick(self) -> None:
        self._clock.tick()
        self._views.codes = not self.named

    def close(self) -> None:
        self._views.close()
        self._clock.close()

    def hear(self, track: Track) -> None:
        if self.track and track.boot != self.track.boot:
            return  # It has restarted, and knows nothing of this ride.
        self.track, self.heard = track, self._now()
        known = self._odometry.latest.stamp if self._odometry.latest else -math.inf
        fresh = [Odometry(t, Pose(*pose), STILL) for t, *pose in track.odometry if t > known]
        for sample in fresh[:-1]:
            self._odometry.add(sample)
        if fresh:
            self._odometry.add(Odometry(fresh[-1].stamp, fresh[-1].pose, Twist(*track.twist)))
        self._fuse_observations(track)
        self.crumbs += filter(None, (self._ours(sample.pose) for sample in fresh))
        del self.crumbs[:-64]

    @property
    def status(self) -> Status | None:
        return Status.TRACKING if self._handed else None

    def apply(self, fix: Fix, then: Callable[[Verdict], None]) -> None:
        then(Verdict.UNUSABLE)  # The robot ahead does the localising.

    @property
    def estimate(self) -> Estimate | None:
        """This robot's pose on the map: the other's at the last sighting, less the measured
        offset between them, plus this one's odometry since."""
        contact, latest = self._handed, self._own_track.latest
        if contact is None or contact.handover is None or latest is None:
            return None
        handover, handed_at = contact.handover
        ahead = Pose(*handover.pose).compose(handed_at.to(contact.theirs))
        spread = _turned(contact.belief.covariance, -contact.ours.yaw) + _P.tag_placement
        offset = TagPose(contact.ours.to(contact.belief.pose), 0.0, spread, False, 0.0)
        pose, covariance = offset.robot(ahead)
        lever = np.array(((1, 0, ahead.y - pose.y), (0, 1, pose.x - ahead.x), (0, 0, 1)))
        belief = Gaussian(pose, covariance + lever @ _sound(handover.covariance) @ lever.T)
        belief = belief.moved(contact.ours.to(latest.pose), self._noise)
        return Estimate(latest.stamp, *belief, handover.frame)

    def _look(self, view: View) -> None:
        track, stamp, self.looked = self.track, view.frame.stamp, self._now()
        ours, before = (self._own_track.at(stamp - ago) for ago in (0, 2 * _P.shutter))
        if track is None or ours is None:
            return
        turn_rate = (before or ours).to(ours).yaw / (2 * _P.shutter)
        size, spread = track.tag_size, tag.SPREAD * track.tag_size
        codes = [each for each in view.sightings if (each.text or "").startswith(tag.PREFIX)]
        for marker in [each for each in view.sightings if each.id == self._marker][:2]:
            patch, seen, name = Patch(marker, size, -spread), None, None
            for code in codes[:2]:
                if seen := locate(view.frame, patch, Patch(code, size, spread)):
                    name = (code.text or "").removeprefix(tag.PREFIX)
                    break
            if name not in (None, self.name):
                self.impostor = name
            elif seen := seen or locate(view.frame, patch):
                self._observations.append(
                    _TagObservation(stamp, ours, seen, name is not None, turn_rate)
                )
        self._fuse_observations(track)

    def _fuse_observations(self, track: Track) -> None:
        """Each waits until the other robot's odometry of that moment has arrived."""
        while self._observations and (latest := self._odometry.latest):
            when = self._their_time(self._observations[0].stamp)
            if when is None or when[0] > latest.stamp + 0.02:
                return
            observation = self._observations.popleft()
            if when[1] < _P.most_doubt and (theirs := self._odometry.at(when[0])):
                self._fuse(observation, theirs, track, when[1])

    def _fuse(self, observation: _TagObservation, theirs: Pose, track: Track, doubt: float) -> None:
        ours, contact = observation.ours, self._contact
        back = ours.compose(observation.seen.pose)
        pose = back.compose(Pose(-track.tag_offset, 0.0, math.pi))
        lever = np.array(((1, 0, back.y - pose.y), (0, 1, pose.x - back.x), (0, 0, 1)))
        spread = lever @ (_turned(observation.seen.covariance, ours.yaw) + _P.askew) @ lever.T
        blur = variances(doubt * track.twist[0] / 2, doubt * track.twist[1] / 2)
        swing = _P.shutter * observation.turn_rate
        blur += variances(swing * ours.distance(pose), swing)
        belief = Gaussian(pose, spread + blur)
        if contact:
            expected = self._expected(contact, ours, theirs)
            if expected.widened(belief.covariance + _P.slack).mahalanobis_squared(pose) < GATE:
                belief = Measurement(pose, np.linalg.inv(belief.covariance)).update(expected)
            elif self.named and not observation.named:
                # One outlier may be a bad fit. After two, the wheels have slipped or the marker is
                # another robot's, so the name must be read again.
                self._outliers += 1
                self.named = self._outliers < 2
                return
        handover = (track.handover, Pose(*track.odometry[-1][1:])) if track.handover else None
        self._outliers = 0
        self._contact = _Contact(belief, ours, theirs, handover)
        self._handed = self._contact if handover else self._handed
        self.seen, self.named = observation.stamp, self.named or observation.named

    def _expected(self, contact: _Contact, ours: Pose, theirs: Pose) -> Gaussian:
        moved = contact.belief.moved(contact.theirs.to(theirs), self._noise)
        _, aside, turn = step_noise(contact.ours.to(ours), self._noise)
        own = variances(math.hypot(aside, turn * ours.distance(moved.pose)), _P.drift * turn)
        return moved.widened(own + _P.jitter)

    def _ours(self, theirs: Pose) -> Pose | None:
        contact = self._contact
        return contact.belief.pose.compose(contact.theirs.to(theirs)) if contact else None

    def _their_time(self, stamp: float) -> tuple[float, float] | None:
        zero = self._clock.to_local(self.track.boot, 0.0) if self.track else None
        return (stamp - zero.time, zero.uncertainty) if zero else None


def _turned(covariance: Floats, angle: float) -> Floats:
    turn = Mount(yaw=angle).matrix()[:3, :3]
    return turn @ covariance @ turn.T


def _sound(entries: list[float]) -> Floats:
    """The nearest thing to a covariance, whatever was sent."""
    matrix = np.reshape(entries, (3, 3))
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    sound: Floats = (vectors * values.clip(1e-8, 100)) @ vectors.T
    return sound
