"""Short rides round one corner, and the ways of upsetting them."""

import math
from dataclasses import replace

from waypost._common.geometry import Mount
from waypost.daemon._features.hitchhiking.tag import robot_prints
from waypost.sim._fleet import EAST, RidingFleet, passages
from waypost.sim._network import Faults
from waypost.sim._site import Site

BAD_LINK = {"loss": 0.2, "duplication": 0.2, "reordering": 0.2}
HIKER_PHASES = ("asking", "meeting", "waiting", "coupling", "riding", "searching", "decoupling")
DRIVER_PHASES = ("offering", "meeting", "aligning", "waiting", "driving", "decoupling")
HIKER_GOAL, DRIVER_GOAL = (24.6, 4.5), (25.3, 7.0)


class Scene(RidingFleet):
    """A driver 3 m behind a hitchhiker, with 7 m in common. Use in a ``with``."""

    def __init__(self, seed=0, bad_link=False, hiker=None, driver=None):
        super().__init__(Site(seed), passages())
        self.driver = self.add("driver", 17.0, 1.1, EAST, **{"min_ride": 4} | (driver or {}))
        self.hiker = self.add_hiker("hiker", 20.0, **hiker or {})
        self.play(self.settle())
        if bad_link:
            self.site.virtual.faults = Faults(**BAD_LINK)

    def __enter__(self):
        return self

    def __exit__(self, *details):
        self.site.__exit__(*details)

    def add_hiker(self, name, x, **settings):
        return self.add(name, x, 1.1, EAST, **{"camera": True, "min_ride": 4} | settings)

    def play(self, script):
        return self.site.play(script)

    def run(self, seconds, until=lambda: False):
        return self.play(self.until(until, seconds))

    def set_off(self, **fields):
        order = self.send("driver", *DRIVER_GOAL)
        assert self.run(20, lambda: order.status)
        return self.send("hiker", *HIKER_GOAL, hitchhike=True, **fields)

    def reach(self, name, phase):
        assert self.run(90, lambda: self.phase(name) == phase), (phase, self.story)

    def under_way(self):
        order = self.set_off()
        self.reach("hiker", "riding")
        self.run(3)
        return order

    def cover(self, name):
        self.scenery.tags.remove(self.tags[name])

    def uncover(self, name):
        self.scenery.tags.append(self.tags[name])

    def misalign(self):
        """The tag 5 degrees askew and 5 % small; the camera 3 degrees out and 80 ms late."""
        self.cover("driver")
        back = Mount(-0.18, 0.01, 0.35, roll=0.03, pitch=0.05, yaw=math.pi - 0.09)
        self.scenery.hang(robot_prints("driver", 0.076), back, self.driver.body)
        camera, told = self.hiker.rig.sensors["camera"], Mount(0.1, -0.02, 0.3, 0, -0.025, -0.05)
        read = camera.read
        camera.read = lambda now: (f := read(now)) and replace(f, stamp=now + 0.08, mount=told)

    def end(self):
        """The figures, once every survivor has arrived unscathed and is itself again."""
        robots = self.site.robots
        self.orders = {name: each for name, each in self.orders.items() if robots[name].alive}
        figures = self.play(self.finish())
        assert figures["success"], (figures, self.story)
        assert self.site.world.collisions == 0, self.story
        self.run(10, lambda: not any(map(self.phase, self.site.robots)))
        for name, node in self.site.robots.items():
            assert not self.phase(name)
            assert not node.alive or node.believed
        return figures

    def said(self, name, words):
        return any(words in text for text in self.events(name))

    @property
    def story(self):
        return {name: self.events(name)[2:] for name in self.site.robots}


def kill_during(scene, victim, role, phase, quietly=False):
    """Cut the power of ``victim`` when ``role`` is in a phase. ``quietly``: with no last will."""
    site, node, heard = scene.site, scene.site.robots[victim], []
    site.virtual.taps.append(lambda _, message: heard.append(message.topic))
    scene.set_off()
    if topic := {"asking": "hiker/ride/request", "offering": "driver/ride/answer/hiker"}.get(phase):
        assert scene.run(20, lambda: f"robots/{topic}" in heard)
    else:
        if phase == "searching":
            scene.reach("hiker", "riding")
            scene.cover("driver")
        scene.reach(role, phase)
    node.link.connected &= not quietly
    node.kill()
    # A robot that has died on the other's goal is in the way for good; nothing can mend that.
    for name, (_, goal) in list(scene.orders.items()):
        if name != victim and node.body.pose.distance(goal) < 0.6:
            del scene.orders[name]
            site.run(60, lambda n=name: not scene.phase(n))
            scene.send(name, goal.x + 0.8, goal.y)
