"""A hub on a virtual site, with the simulated campus on it and robots that fetch from it."""

import numpy as np

from waypost._common.geometry import Pose
from waypost._maps import bundle
from waypost._maps.building import Building, SubMap
from waypost._maps.grid import FREE, Grid, SiteMap
from waypost._runtime.requests import Requester
from waypost.daemon._features.portals.feature import Portals
from waypost.daemon._features.portals.transfer import Transfers
from waypost.sim._camera import fit_camera
from waypost.sim._campus import BUILDING, SERVER, campus, push, start_hub
from waypost.sim._fleet import CAMERA
from waypost.sim._scenery import Scenery
from waypost.sim._site import Site


def noisy_building(side=700, seed=0, code=BUILDING):
    """One map that hardly compresses: 700 cells a side make about 115 kB."""
    cells = np.random.default_rng(seed).integers(0, 3, (side, side), np.uint8)
    cells[:40, :40] = FREE
    site_map = SiteMap("hall", Grid(cells, 0.05))
    data = bundle.pack(site_map)
    return Building(code, {"hall": SubMap.of(data, site_map)}), {"hall": data}


class Desk(Site):
    """A site with a hub, and the means to ask it things."""

    def __init__(self, seed=0, database=":memory:"):
        super().__init__(seed)
        self.hub = start_hub(self, database=database)

    def requester(self, asker):
        return self.add_service(asker, lambda ports: Requester(ports, asker)).service

    def transfers(self, asker="operators/ann", timeout=20.0):
        return Transfers(self.requester(asker), lambda: self.time, timeout)

    def push(self, draft, bundles, robots=("robot",)):
        self.play(push(self, draft, bundles, list(robots)))


class Campus(Desk):
    def __init__(self, seed=0, layout=None, tags=True):
        super().__init__(seed)
        self.layout = layout or campus()
        self.scenery = Scenery(self.build(self.layout.grid))
        if tags:
            self.layout.hang_tags(self.scenery)
        self.push(*self.layout.draft())

    def place(self, pose, on=None, camera=True, spec=None, tables=None, site_map=None, **portals):
        """A robot at a pose in the world, which it is told if ``on`` names its sub-map."""
        portals = {"servers": [SERVER], "read_tags": camera} | portals
        tables = dict(tables or {})
        if on:
            portals |= {"building": BUILDING, "map": on}
            tables["localization"] = {"start": self.layout.frames[on].to(pose)._asdict()}
        tables["portals"] = portals
        self.robot = self.add_robot("robot", pose, site_map, tables, spec, knows_start=False)
        self.robot.frames = self.layout.frames
        if camera:
            fit_camera(self.robot, self.scenery, CAMERA)
        if on:
            assert self.run(30, lambda: self.map_name and self.robot.believed), self.events
        return self.robot

    @property
    def submaps(self):
        return self.robot.robot.features[Portals].submaps

    @property
    def map_name(self):
        return self.robot.robot.maps.name

    @property
    def events(self):
        return "\n".join(event.text for event in self.operator.view("robot").events)

    def order(self, op, **fields):
        order = self.play(self.command("robot", op, 600, **fields))
        assert order.ended, self.events
        return order

    def goto_world(self, code, x, y):
        at = self.layout.frames[code].to(Pose(x, y))
        return self.order("goto", map=code, x=at.x, y=at.y)
