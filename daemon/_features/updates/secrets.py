"""The secrets in a robot's tables, by the schemas of the configuration and of its drivers."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from ...._common.errors import WaypostError
from ...._common.schema import parse_json
from ...._common.secrets import blanked
from ...._protocol.updates import Signed, Tables, Update
from ....drivers._driver import blanked_device
from ....drivers._registry import settings_of
from ..._config.config import Config
from .overlay import merge


def public(tables: Tables, beneath: Tables) -> Tables:
    """``tables`` with their secrets blanked. A device's driver may be named only ``beneath``."""
    shown: Tables = blanked(tables, Config)
    if isinstance(devices := tables.get("devices"), dict):
        whole = merge(beneath, tables)["devices"]
        for name, table in devices.items():
            if isinstance(table, dict):
                kind = settings_of(whole[name].get("driver"))
                shown["devices"][name] = blanked_device(table, kind)
    return shown


def has_secrets(tables: Tables, beneath: Tables) -> bool:
    return public(tables, beneath) != tables


def exposing(updates: Iterable[Signed], beneath: Tables) -> Iterator[Update]:
    """The updates that hold a secret in clear. Their signatures are not checked."""
    for signed in updates:
        with suppress(WaypostError):
            if has_secrets((update := parse_json(signed.update.encode(), Update)).tables, beneath):
                yield update
