"""Whatever is done to a file, its reader gives a result or a sentence."""

import gzip
import io
import json
import random
import zipfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

import waypost
from support.mutation import mutated
from support.room import START, room
from waypost._common.errors import WaypostError
from waypost._common.schema import read_toml
from waypost._maps.rosmap import read_map, write_map
from waypost.cli._broker import broker_settings
from waypost.cli._picture import read_picture
from waypost.daemon._app.launch import config_in_force
from waypost.daemon._config.local import LocalFile
from waypost.daemon._hardware.rig import Rig
from waypost.daemon._replay.formats import open_log
from waypost.daemon._replay.log import Overrides
from waypost.daemon._replay.tum import read_tum
from waypost.drivers._camera_info import read_lens
from waypost.hub._access import register
from waypost.hub._config import HubConfig
from waypost.hub._igps.calibration import read_calibration
from waypost.hub._igps.settings import UnitConfig
from waypost.hub._maps.folder import read_folder
from waypost.hub._roads import pictures
from waypost.hub._roads.drive import read_drive, read_reference
from waypost.hub._roads.elevation import ElevationModel
from waypost.hub._roads.files import read_roads
from waypost.sim._site import Site

ROUNDS = 80
EXAMPLES = Path(waypost.__file__).parent / "config"
OWN = '[robot]\nstate_dir = "."\n[updates]\ngroups = ["a"]\n'
LOGIN = '[mqtt]\nbroker = "mqtts://127.0.0.1:8884"\nusername = "a"\npassword = "b"\nca_file = "c"\n'
LEDGER = {
    "version": 1,
    "seen": 2,
    "confirmed": {"number": 1, "tables": {"robot": {"max_speed": 0.2}}},
    "trial": {
        "revision": {"number": 2, "tables": {"devices": {"gps": {"driver": "nmea", "port": "a"}}}},
        "digest": "",
        "undoes": False,
        "excused": [],
    },
}
SITE = {"hosts": ["127.0.0.1"], "port": 1, "password_port": 2, "bind": "", "prefix": "a"}
MEMBERS = {"members": {"r": {"role": "robot", "serial": "1f"}}, "revoked": ["2e"]}
MAP = "image: room.pgm\nresolution: 0.05\norigin: [0, 0, 0]\nnegate: 0\nfree_thresh: 0.19\n"
PORTALS = """zip = 12345
address = "a"
tag_size = 0.06
robot_radius = 0.18
[maps.room]
places.desk = { x = 1, y = 1 }
"""
LENS = """image_width: 640
image_height: 480
camera_matrix: {rows: 3, cols: 3, data: [500, 0, 320, 0, 500, 240, 0, 0, 1]}
distortion_coefficients: {rows: 1, cols: 5, data: [0.1, 0, 0, 0, 0]}
"""
CALIBRATION = """position = [1, 2, 3]
rotation = [3.14, 0, 0]
lens = {width = 64, height = 48, fx = 50, fy = 50, cx = 32, cy = 24, distortion = [0.1, 0, 0, 0, 0]}
"""
CARMEN = """PARAM robot_frontlaser_offset 0.2 0 h 0
PARAM laser_front_laser_resolution 1 0 h 0
ODOM 1 2 0.5 0 0 0 5.4 h 0.1
FLASER 3 2 2 2 9 9 9 1 2 0.5 5.5 h 0.1
ROBOTLASER1 0 -1.57 3.14 1.57 30 0.1 0 3 2 2 2 0 1 2 0.5 1 2 0.5 0 0 0 0 0 5.6 h 0.2
"""
OSM = """<osm><node id="1" lat="48" lon="11"/><node id="2" lat="48.001" lon="11"/>
<way id="3"><nd ref="1"/><nd ref="2"/><tag k="highway" v="path"/></way></osm>"""
KML = """<kml><Placemark><LineString><coordinates>11,48,5 11.001,48,6
</coordinates></LineString></Placemark></kml>"""
GPX = """<gpx><trk><trkseg><trkpt lat="48" lon="11"><ele>5</ele></trkpt>
<trkpt lat="48.001" lon="11"/></trkseg></trk></gpx>"""
LINE = {"type": "LineString", "coordinates": [[11, 48, 5], [11.001, 48, 6]]}
GEOJSON = {"type": "Feature", "properties": {"name": "a", "@id": "way/1"}, "geometry": LINE}
GRID = "ncols 2\nnrows 2\nxllcorner 11\nyllcorner 48\ncellsize 0.1\nnodata_value -9\n1 2\n3 4\n"
DRIVE = "time,speed,yaw,pitch,lat,lon,alt\n0,1,0,0,48,11,5\n1,1,0.1,0,,,\n2,1,0.2,0,,,\n"


def picture(form, mode="L", **options):
    Image.linear_gradient("L").resize((16, 16)).convert(mode).save(
        file := io.BytesIO(), form, **options
    )
    return file.getvalue()


def photograph():
    exif = Image.Exif()
    exif[0x8825] = {1: "N", 2: (48.0, 0.0, 0.0), 3: "E", 4: (11.0, 0.0, 0.0), 31: 2.0}
    return picture("JPEG", exif=exif)


def zipped(text):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("doc.kml"), text, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def bag(path):
    ros1 = path.suffix == ".bag"
    store, draft = (
        get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE),
        path.parent / "draft",
    )
    kind, ranges = "sensor_msgs/msg/LaserScan", np.full(3, 2, np.float32)
    stamp = store.types["builtin_interfaces/msg/Time"](5, 0)
    header = store.types["std_msgs/msg/Header"](*[0] * ros1, stamp, "laser")
    scan = store.types[kind](header, -1, 1, 1, 0, 0, 0.1, 12, ranges, ranges[:0])
    plugin = rosbag2.StoragePlugin["MCAP" if path.suffix == ".mcap" else "SQLITE3"]
    with (
        rosbag1.Writer(draft)
        if ros1
        else rosbag2.Writer(draft, version=8, storage_plugin=plugin) as writer
    ):
        data = (store.serialize_ros1 if ros1 else store.serialize_cdr)(scan, kind)
        writer.write(writer.add_connection("/scan", kind, typestore=store), 5 * 10**9, data)
    return (draft if ros1 else next(draft.glob(f"*{path.suffix}"))).read_bytes()


def ignore(_):
    pass


def robot(path):
    Rig(LocalFile(path).config, path.parent)


def ledger(path):
    path.with_name("robot.toml").write_text(OWN)
    assert config_in_force(path.with_name("robot.toml")).robot.max_speed <= 0.4


def state(path):
    with Site() as site:
        tables = {"robot": {"state_dir": str(path.parent)}}
        site.add_robot("robot", START, None, tables, knows_start=False)
        site.run(0.1)


def site(path):
    path.with_name("authority.key").write_bytes(register.Authority().own().key)
    register.revoke(path.parent, "r")


def unit_calibration(path):
    calibration = read_calibration(path)
    calibration.area(calibration.rays())


def log(path):
    assert all(np.isfinite(reading.stamp) for reading in open_log(path, Overrides()))


def roads(path):
    assert all(np.isfinite(road.pieces["length"]).all() for road in read_roads(path, ignore))


def costmap(path):
    ElevationModel([path], "EPSG:4326")(np.array([48.1]), np.array([11.1]))


GEOTIFF = {33550: (0.1, 0.1, 0.0), 33922: (0.0, 0.0, 0.0, 11.0, 49.0, 0.0), 42113: "-9"}
FILES = {
    **{
        name: (robot, (EXAMPLES / name).read_bytes())
        for name in ("robot.toml", "home-built.toml", "turtlebot2.toml")
    },
    "hub.toml": (lambda path: read_toml(path, HubConfig), (EXAMPLES / "hub.toml").read_bytes()),
    "igps.toml": (lambda path: read_toml(path, UnitConfig), (EXAMPLES / "igps.toml").read_bytes()),
    "login.toml": (lambda p: broker_settings(Namespace(login=p, broker="", prefix="")), LOGIN),
    "config.json": (ledger, json.dumps(LEDGER)),
    "pose.json": (state, '{"x": 1, "y": 1, "yaw": 0, "map": null, "resume": true}'),
    "stop.json": (state, '{"reason": "Because.", "version": 1}'),
    "commands.json": (state, '{"lasting": [["a", "accepted", null]], "passing": []}'),
    "site.json": (site, json.dumps(SITE | MEMBERS)),
    "map.yaml": (read_map, MAP),
    "portals.toml": (lambda path: read_folder(path.parent, ignore), PORTALS),
    "lens.yaml": (read_lens, LENS),
    "calibration.toml": (unit_calibration, CALIBRATION),
    "a.log": (log, CARMEN),
    "a.log.gz": (log, gzip.compress(CARMEN.encode(), mtime=0)),
    **dict.fromkeys(("a.bag", "a.mcap", "a.db3"), (log, bag)),
    "a.tum": (read_tum, "1 2 3 0 0 0 0.6 0.8\n2 2 3 0 0 0 0 1\n"),
    "a.osm": (roads, OSM),
    "a.kml": (roads, KML),
    "a.kmz": (roads, zipped(KML)),
    "a.gpx": (roads, GPX),
    "a.geojson": (roads, json.dumps(GEOJSON)),
    "a.asc": (costmap, GRID),
    "a.tif": (costmap, picture("TIFF", "F", tiffinfo=GEOTIFF)),
    "drive.csv": (lambda path: read_drive(path, ignore), DRIVE),
    "truth.csv": (read_reference, DRIVE),
    "pictures.csv": (lambda p: list(pictures.list_pictures(p)), "file,lat,lon\na.jpg,48,11\n"),
    "place.jpg": (lambda path: pictures.load(pictures.ListedPicture(path, ""), None), photograph()),
    "tag.png": (read_picture, picture("PNG", "RGBA")),
    "tag.jpg": (read_picture, photograph()),
}


@pytest.mark.parametrize("name", FILES)
def test_a_spoilt_file_is_read_or_refused(tmp_path, monkeypatch, name):
    monkeypatch.setattr("os.fsync", ignore)
    (read, content), path = FILES[name], tmp_path / name
    content = content(path) if callable(content) else content
    content = content if isinstance(content, bytes) else content.encode()
    if name in ("map.yaml", "portals.toml"):
        write_map(room().grid, tmp_path / "room.yaml")
    path.write_bytes(content)
    read(path)
    chance = random.Random(0)
    for _ in range(ROUNDS):
        path.write_bytes(spoilt := mutated(content, chance))
        try:
            read(path)
        except WaypostError as error:
            assert str(error), spoilt
