"""Serves the map store over the bus."""

from ..._protocol import map_store
from .._hub import Hub, HubPart
from .store import MapStore


class MapService(HubPart):
    """Routes each map request to its method of the ``MapStore``."""

    def __init__(self, hub: Hub) -> None:
        self.store = MapStore(hub.database, hub.config.maps.versions_kept, hub.ports.wall_clock)
        serve = hub.requests.serve
        serve(map_store.CURRENT, self.store.current)
        serve(map_store.GET, self.store.get)
        serve(map_store.LIST, self.store.next_listed)
        # Writing may wait for a lock, and surveying is slow: neither may hold up a download.
        serve(map_store.PUT, self.store.put, "map-uploads")
        serve(map_store.PERMIT, self.store.permit, "map-uploads", operators_only=True)
        serve(map_store.COMMIT, self.store.commit, "map-surveys")


def create(hub: Hub) -> HubPart:
    return MapService(hub)
