"""The map in use, and changing it under the localiser and the planner together."""

from collections.abc import Callable

from ..._common.errors import Code, WaypostError
from ..._common.tasks import Task, result_of
from ..._maps import costmap
from ..._maps.costmap import Costmap
from ..._maps.grid import SiteMap
from ..._protocol.rides import MapFrame
from .._localization import field
from .._localization.field import LikelihoodField
from .._localization.scan_localizer import ScanLocalizer
from .navigator import Navigator

MAP_WORK_TIME = 120.0
"""Seconds allowed for work on a whole map: far more than the largest takes on a Pi."""


class ActiveMap:
    """``changed`` is told of each new map, and whether its frame is a new one too."""

    def __init__(
        self,
        localizer: ScanLocalizer,
        navigator: Navigator,
        changed: Callable[[SiteMap, bool], None],
    ) -> None:
        self._localizer, self._navigator, self._changed = localizer, navigator, changed
        self.current: SiteMap | None = None
        self.source: Callable[[str, bool], Task[SiteMap]] | None = None
        """Fetches other maps by name. It raises at once if it has nowhere to look."""

    @property
    def name(self) -> str | None:
        return self.current.name if self.current else None

    def fetch(self, name: str, newest: bool = True) -> Task[SiteMap]:
        """The hub's ``newest`` version, or else the one that belongs with the map in use."""
        if self.source is None:
            raise WaypostError(
                f"The robot is on map {self.name!r}, not {name!r}.", Code.UNKNOWN_MAP
            )
        return self.source(name, newest)

    def load(self, site_map: SiteMap) -> None:
        """Like ``switch``, but it blocks, and so is for start-up."""
        self._switch(site_map, *self._prepare(site_map))

    def switch(self, site_map: SiteMap) -> Task[None]:
        """Go over to another frame. The pose is unknown until a fix gives it, and a drive fails."""
        self._switch(site_map, *(yield from self._prepared(site_map)))

    def update(self, site_map: SiteMap) -> Task[None]:
        """Take a new version of the map in use. The pose is kept, and a drive plans again.

        Spawn it as a background task, and the robot drives on while it is prepared.
        """
        frame = self._navigator.frame
        likelihoods, costs = yield from self._prepared(site_map)
        if frame is not self._navigator.frame or frame != MapFrame(
            site_map.name, site_map.building
        ):
            raise WaypostError(f"The robot is not on map {site_map.name!r}.", Code.MAP_CHANGED)
        self.current = site_map
        self._localizer.update_map(likelihoods)
        self._navigator.update_map(costs)
        self._changed(site_map, False)

    def _prepare(self, site_map: SiteMap) -> tuple[LikelihoodField, Costmap]:
        clearances = self._navigator.config.clearances
        return field.prepare(site_map.grid), costmap.prepare(site_map, clearances)

    def _prepared(self, site_map: SiteMap) -> Task[tuple[LikelihoodField, Costmap]]:
        job = self._navigator.workers.submit("maps", lambda: self._prepare(site_map))
        return result_of(job, self._navigator.now, MAP_WORK_TIME, "Preparing the map")

    def _switch(self, site_map: SiteMap, likelihoods: LikelihoodField, costs: Costmap) -> None:
        self.current, frame = site_map, MapFrame(site_map.name, site_map.building)
        self._localizer.switch_map(frame, likelihoods)
        self._navigator.switch_map(frame, costs)
        self._changed(site_map, True)
