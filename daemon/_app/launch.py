"""From a configuration file to a daemon, with whatever was pushed over the air laid on top."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from ..._common.errors import WaypostError
from ..._common.ports import Ports
from ..._maps.local import load_site_map
from ..._runtime.dial import tls_context
from .._config.config import Config
from .._config.local import LocalFile
from .daemon import Daemon, Hardware, Restart

if TYPE_CHECKING:
    from .._features.updates.store import ConfigStore


class Launch:
    """One start of the daemon. ``equip`` makes, without opening them, a configuration's devices."""

    def __init__(self, local: LocalFile, equip: Callable[[Config], Hardware]) -> None:
        self._local, self._equip = local, equip
        self._config_store = _archive_of(local, self._check)
        self.config = self._config_store.begin() if self._config_store else local.config

    def daemon(self, ports: Ports) -> Daemon:
        reread = self._config_store.reread if self._config_store else self._reread
        daemon = Daemon(self.config, ports, self._equip(self.config), reread=reread)
        if self._config_store:
            from .._features.updates.feature import Updater

            updater = Updater(daemon, self._config_store, ports, daemon.robot.report)
            daemon.robot.features.add("updates", updater)
        return daemon

    def __enter__(self) -> Launch:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        """A failure under an update on trial undoes the update, and becomes a ``Restart``."""
        if not self._config_store or not isinstance(error, Exception) or isinstance(error, Restart):
            return
        if (trial := self._config_store.ledger.trial) and trial.started:
            told = str(error) if isinstance(error, WaypostError) else f"{error!r}."
            self._config_store.roll_back(f"The daemon could not run with it. {told}")
            raise Restart from error

    def _reread(self) -> Config:
        config = LocalFile(self._local.path).config
        self._check(config)
        return config

    def _check(self, config: Config) -> None:
        self._equip(config)
        tls_context(config.mqtt)
        if config.map and config.map != self.config.map:
            load_site_map(config.map, lambda _: None)


def config_in_force(path: Path) -> Config:
    """What the daemon runs with, or last ran with. It changes nothing, so tools may call it."""
    local = LocalFile(path)
    config_store = _archive_of(local, lambda _: None)
    return config_store.current() if config_store else local.config


def _archive_of(local: LocalFile, check: Callable[[Config], None]) -> ConfigStore | None:
    if local.config.updates is None:
        return None
    from .._features.updates.store import ConfigStore

    return ConfigStore(local, check)
