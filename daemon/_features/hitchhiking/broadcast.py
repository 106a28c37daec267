"""What a robot tells the one behind it: how it has moved, and where it is."""

from collections import deque

from ...._common.timing import Periodic
from ...._protocol import topics
from ...._protocol.rides import Handover, Track
from ..._config.hitchhiking import HitchhikingSettings
from ..._core.peers import PeerLink
from ..._localization.localization import Localization
from ..._navigation.navigator import Navigator
from .params import RIDES

_SAMPLE_PERIOD, _SAMPLES = 0.1, 15
"""Seconds between samples of odometry, and how many each message repeats: enough to outlast the
time for which a driver goes on unacknowledged."""


class LeaderBroadcast:
    """Any robot with another behind it sends this, also one in the middle of a convoy."""

    def __init__(
        self,
        settings: HitchhikingSettings,
        link: PeerLink,
        navigator: Navigator,
        localization: Localization,
    ) -> None:
        self._settings, self._link = settings, link
        self._navigator, self._localization = navigator, localization
        self._samples: deque[tuple[float, float, float, float]] = deque(maxlen=_SAMPLES)
        self._sampling, self._sending = Periodic(_SAMPLE_PERIOD), Periodic(RIDES.beat)

    def tick(self, behind: str | None) -> None:
        settings, localization, latest = (
            self._settings,
            self._localization,
            self._navigator.track.latest,
        )
        if behind is None or latest is None:
            self._samples.clear()
            return
        if not self._sampling.due(latest.stamp):
            return
        x, y, yaw = (round(float(value), 4) for value in latest.pose)
        self._samples.append((round(latest.stamp, 4), x, y, yaw))
        if not self._sending.due(self._navigator.now()):
            return
        riding = localization.indoors is not localization.on_map
        known, handover = localization.indoors.estimate if riding else localization.tracked, None
        if known and known.frame:
            handover = Handover(known.frame, known.pose, known.covariance.round(8).ravel().tolist())
        radius = self._navigator.footprint.circumscribed
        track = Track(
            radius=radius,
            tag_size=settings.tag_size,
            tag_offset=radius if settings.tag_offset is None else settings.tag_offset,
            odometry=list(self._samples),
            twist=latest.twist,
            handover=handover,
        )
        self._link.send(topics.RIDE_TRACK, track, behind)
