"""How an optional part plugs into the robot, and what happens when one crashes."""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import ClassVar, TypeVar

from ..._common.ports import Workers
from ..._maps.grid import SiteMap
from ..._protocol.robot import State
from ...drivers._readings import Reading

T = TypeVar("T")
F = TypeVar("F", bound="Feature")

_logger = logging.getLogger(__name__)


class Feature:
    """Every method is called on the control loop, and must return at once."""

    observer: ClassVar[bool] = False
    """It has no say in where the robot goes or thinks it is, so the robot can do without it."""

    def tick(self) -> None:
        """Before the running task is asked for its velocity."""

    def on_reading(self, reading: Reading) -> None: ...

    def on_map(self, site_map: SiteMap, switched: bool) -> None:
        """Unless ``switched``, it is a new version of the same map, and coordinates still hold."""

    def describe(self, state: State) -> None:
        """Fill in its keys of the state message."""

    def close(self) -> None: ...


class Features:
    """A robot's features. One that crashes is switched off if it is an observer; any other part
    that crashes stops the robot, which stays there to say so."""

    def __init__(self, stop: Callable[[str], None]) -> None:
        self._stop = stop
        self._features: dict[str, Feature] = {}
        self._logged: set[str] = set()
        self.switched_off: dict[str, str] = {}
        """Why, for each that was."""
        self.fail_fast = False
        """Let a crash end the daemon instead, so that the update which caused it is undone."""

    def add(self, name: str, feature: F) -> F:
        if self._features.setdefault(name, feature) is not feature:
            raise ValueError(f"there is a feature called {name} already")
        return feature

    def __getitem__(self, kind: type[F]) -> F:
        """For the simulator and tests, which look inside."""
        for feature in self._features.values():
            if isinstance(feature, kind):
                return feature
        raise KeyError(kind)

    def each(self, call: Callable[[Feature], None]) -> None:
        for name, feature in self._features.items():
            try:
                call(feature)
            except Exception as error:  # noqa: BLE001 (it is reported)
                self._crashed(name, error)

    def guard(self, name: str, call: Callable[..., None], *arguments: object) -> None:
        """Call something on behalf of the part with that name."""
        try:
            call(*arguments)
        except Exception as error:  # noqa: BLE001 (it is reported)
            self._crashed(name, error)

    def close(self) -> None:
        self.fail_fast = False
        while self._features:
            name, feature = self._features.popitem()
            self.guard(name, feature.close)

    def _crashed(self, name: str, error: Exception) -> None:
        if self.fail_fast:
            raise error
        if name not in self._logged:
            self._logged.add(name)
            _logger.error("The part %s crashed.", name, exc_info=error)
        text = f"Internal error in {name}: {error!r}."
        if (feature := self._features.get(name)) and feature.observer:
            # A new table, as the old one may be being gone through.
            self._features = {key: each for key, each in self._features.items() if key != name}
            self.switched_off[name] = f"{text} It is off until the daemon restarts."
            self.guard(name, feature.close)
        elif name not in self.switched_off:
            self._stop(text)


class GuardedWorkers:
    """``Workers`` for a robot: a crash in taking a job's result is one of the part that the lane
    is named after."""

    def __init__(self, workers: Workers, features: Features) -> None:
        self._workers, self._guard = workers, features.guard

    def submit(
        self, lane: str, work: Callable[[], T], then: Callable[[Future[T]], None] | None = None
    ) -> Future[T]:
        return self._workers.submit(lane, work, partial(self._guard, lane, then) if then else None)

    def busy(self, lane: str) -> bool:
        return self._workers.busy(lane)
