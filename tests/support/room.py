"""One robot in a small room, on virtual time."""

import json

from waypost._common.geometry import Pose
from waypost._common.ports import Delivery
from waypost._maps.grid import SiteMap, Waypoint
from waypost.sim._floorplan import Floorplan

START = Pose(1, 1, 0)


def room():
    plan = Floorplan(7, 4).box(2.6, 3, 4.2, 4).box(6.4, 0, 7, 1.2)
    return SiteMap("room", plan.grid, places={"window": Waypoint(3, 2, 1.0)})


class Wire:
    """Sends a robot raw payloads, and keeps its replies."""

    def __init__(self, site, robot="robot"):
        self.site, self.topic, self.replies = site, f"robots/{robot}/", []
        self.link = site.network.connect("wire")
        self.link.subscribe(
            self.topic + "reply", lambda m: self.replies.append(json.loads(m.payload))
        )

    def send(self, payload, retain=False, seconds=0.2, topic="cmd"):
        """Returns the replies that came meanwhile."""
        before = len(self.replies)
        data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.link.publish(
            self.topic + topic, data, Delivery.RETAINED if retain else Delivery.RELIABLE
        )
        self.site.run(seconds)
        return self.replies[before:]

    def statuses(self, name):
        return [reply["status"] for reply in self.replies if reply["id"] == name]
