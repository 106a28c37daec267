"""An empty hall with a camera in it, for looking at tags from known poses."""

import math

from waypost._common.geometry import Mount, Pose
from waypost.daemon._vision.prints import marker_print, qr_print
from waypost.daemon._vision.reader import read_frame
from waypost.sim._camera import CameraSpec, SimulatedCamera
from waypost.sim._floorplan import Floorplan
from waypost.sim._scenery import Scenery
from waypost.sim._world import World

FAMILY = "apriltag_36h11"
UPWARD = Mount(z=0.4, pitch=-math.pi / 2)
WALL = Mount(0.0, 4.0, 0.35)
PORTAL_LINE = "hub.example.org, 56025, Viale Rinaldo Piaggio 34, office-7"


def overhead(x=4.0, y=4.0, yaw=0.0):
    return Mount(x, y, 2.6, pitch=math.pi / 2, yaw=yaw)


class Studio:
    def __init__(self, seed=0, **camera):
        self.world = World(Floorplan(8, 8).grid, seed)
        self.scenery = Scenery(self.world)
        self.body = self.world.add_body(Pose(4, 4))
        self.camera = SimulatedCamera(self.scenery, self.body, CameraSpec(**camera))

    def hang_code(self, text, size, mount=WALL, level="M"):
        return self.scenery.hang([qr_print(text, size, level=level)], mount)

    def hang_marker(self, id, size, mount=WALL, family=FAMILY):
        return self.scenery.hang([marker_print(id, size, family=family)], mount)

    def look(self, pose=None, families=(FAMILY,)):
        self.body.pose = pose or self.body.pose
        frame = self.camera.frame()
        return frame, read_frame(frame.image, families=families)


def facing_wall(distance, degrees=0.0, turned=0.0):
    """A pose from which ``WALL`` is seen at this distance and obliquity."""
    angle = math.radians(degrees)
    return Pose(
        distance * math.cos(angle), WALL.y + distance * math.sin(angle), math.pi + angle + turned
    )
