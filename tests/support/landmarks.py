"""A simulated robot in the demo's office, with a camera that looks up."""

import math

from support.studio import UPWARD, overhead
from waypost._common.geometry import Pose
from waypost.daemon._vision.landmark_codes import encode_fine
from waypost.daemon._vision.prints import qr_print
from waypost.sim._body import BodySpec
from waypost.sim._camera import CameraSpec, fit_camera
from waypost.sim._office import office
from waypost.sim._scenery import Scenery

START = Pose(3.0, 5.2, 0.0)


class Office:
    def __init__(self, site, lidar=True, knows_start=True, depth=False, **settings):
        self.site, site_map = site, office()
        self.scenery = Scenery(site.build(site_map.grid))
        spec = BodySpec() if lidar else BodySpec(lidar=None)
        tables = {"landmarks": settings}
        self.robot = site.add_robot("r", START, site_map, tables, spec, knows_start)
        fit_camera(self.robot, self.scenery, CameraSpec(UPWARD, depth=depth))

    def hang(self, x, y, at=None, size=0.21, text=None):
        """A code that says it is at (x, y), and hangs there or ``at`` another mount."""
        text = text or encode_fine(overhead(x, y), 0.21).text
        self.scenery.hang([qr_print(text, size)], at or overhead(x, y))
        return text

    @property
    def error(self):
        return self.robot.error[0] if self.robot.error else math.inf

    @property
    def complaints(self):
        return [e.text for e in self.site.operator.robots["r"].events if e.kind == "landmark"]

    def drive(self, speed, seconds):
        """Straight on, and returns the worst error on the way."""
        worst = 0.0
        for _ in range(round(seconds / 0.2)):
            self.site.operator.send("r", "teleop", v=speed, w=0.0)
            self.site.run(0.2)
            worst = max(worst, self.error)
        return worst

    def kidnap(self, pose):
        """Seconds until it knows where it is again, to 10 cm."""
        self.robot.body.pose, start = pose, self.site.time
        found = self.site.run(3, lambda: self.error < 0.1)
        return self.site.time - start if found else math.inf
