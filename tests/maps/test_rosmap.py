import io
import json
import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from support.data import data
from waypost._common.errors import WaypostError
from waypost._common.geometry import Pose
from waypost._maps.grid import FREE, OCCUPIED, UNKNOWN, Grid, Waypoint
from waypost._maps.image import decode_image
from waypost._maps.local import load_site_map
from waypost._maps.rosmap import read_map, write_map
from waypost._maps.settings import MapSettings, PlaceSettings

SAVED_MAPS = """aws_warehouse columbia depot_speed derived_16bit derived_nan_crlf derived_palette
fetch_limit forza_hangar mini_pupper mir_maze nav2_bmp neonavigation_1bit patrolling_1r5
ros1_negate sentry turtlebot3_world"""
HEADER = """image: m.pgm
resolution: 0.05
origin: [1, 2, 0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
"""
PGM = b"P5 3 1 255\n\xfe\x00\xcd"
CELLS = [[FREE, OCCUPIED, UNKNOWN]]


def saved(folder, header=HEADER, image=PGM, encoding="utf-8"):
    (folder / "m.pgm").write_bytes(image)
    (folder / "m.yaml").write_bytes(header.encode(encoding))
    return folder / "m.yaml"


def png(pixels):
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "PNG")
    return file.getvalue()


def png_claiming(side):
    real = png(np.zeros((1, 1), np.uint8))
    chunk = b"IHDR" + struct.pack(">II", side, side) + real[24:29]
    return real[:12] + chunk + struct.pack(">I", zlib.crc32(chunk)) + real[33:]


@pytest.mark.parametrize("name", SAVED_MAPS.split())
def test_maps_that_people_saved_load_as_in_nav2(name, waypost):
    folder = data("rosmaps", name)
    expected = json.loads((folder / "expected.json").read_text())
    outcome = waypost("map", "info", folder / "map.yaml", "--json")
    doubts = len(expected.pop("repairs")) + (name == "mini_pupper")
    assert {key: outcome.json[key] for key in expected} == expected
    assert outcome.err.count("Warning:") == doubts


def test_unexplored_grey_read_as_free_is_warned_of(tmp_path):
    grid, (warning,) = read_map(saved(tmp_path, HEADER.replace("0.196", "0.25")))
    assert grid.cells[0, 2] == FREE
    assert "1 unexplored cells" in warning


@pytest.mark.parametrize(("grey", "form"), [(205, "JPEG"), (207, "PNG")])
def test_unexplored_grey_that_has_drifted_is_warned_of(tmp_path, grey, form):
    pixels, file = np.full((64, 64), grey, np.uint8), io.BytesIO()
    pixels[20:23, 20:45] = 0
    Image.fromarray(pixels).save(file, form)
    grid, (warning,) = read_map(saved(tmp_path, image=file.getvalue()))
    assert (grid.cells == FREE).any() and "lighter than unexplored" in warning
    assert read_map(saved(tmp_path, HEADER.replace("0.196", "0.1"), file.getvalue()))[1] == []


@pytest.mark.parametrize(
    ("old", "new", "repair"),
    [
        (": ", ":\t", None),
        (": ", ":\xa0", None),
        ("image", "%YAML:1.0\n---\nimage", None),
        ("0.05", "5e-2", None),
        ("negate: 0", "negate: False", None),
        ("negate: 0\n", "", "`negate` is missing"),
        ("1, 2, 0", "1, 2", "no yaw"),
        ("m.pgm", r"C:\maps\m.pgm", "beside this file"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_odd_headers_are_understood(tmp_path, old, new, repair, encoding):
    grid, warnings = read_map(saved(tmp_path, HEADER.replace(old, new), encoding=encoding))
    assert (grid.cells.tolist(), grid.resolution, grid.origin) == (CELLS, 0.05, Pose(1, 2, 0))
    assert [repair in warning for warning in warnings] == ([True] if repair else [])


@pytest.mark.parametrize(
    "image",
    [
        b"P5\r\n3 1\r\n255\r\n\xfe\x00\xcd",
        b"P2\n# made by hand\n3 1\n10\n10 0 # wall\n5\n",
        png(np.array([[65535, 0, 205 * 257]], np.uint16)),
        png(np.array([[[255, 255], [0, 255], [255, 254]]], np.uint8)),
    ],
)
def test_odd_images_are_understood(tmp_path, image):
    assert read_map(saved(tmp_path, image=image)).grid.cells.tolist() == CELLS


@pytest.mark.parametrize(
    ("header", "complaint"),
    [
        ("", "not a map's YAML"),
        ("\0\1", "not a map's YAML"),
        ("image: [", "not valid YAML at line 1"),
        ("[" * 2000, "nested too deep"),
        ("#" * 70_000, "larger than the limit"),
        (HEADER + "negate: 1", "`negate` is given twice"),
        (HEADER + "mode: fancy", "`mode` must be"),
        (HEADER.replace("m.pgm", "gone.pgm"), "'gone.pgm', which does not exist"),
        (HEADER.replace("m.pgm", "x" * 5000), "does not exist"),
        (HEADER.replace("0.05", "0"), "`resolution` must be"),
        (HEADER.replace("0.65", "65"), "`occupied_thresh` must be"),
        (HEADER.replace("1, 2", "nan, 2"), "`origin` must be"),
        (HEADER.replace("resolution", "resolutoin"), "`resolution` is missing"),
    ],
    ids=lambda value: value[-20:].replace("\0", ""),
)
def test_a_bad_header_is_named(tmp_path, header, complaint):
    with pytest.raises(WaypostError, match=complaint):
        read_map(saved(tmp_path, header))


@pytest.mark.parametrize(
    ("image", "complaint"),
    [
        (b"", "is empty"),
        (PGM[:-1], "2 of its 3 pixels"),
        (PGM[:6], "PGM header"),
        (b"P2 3 1 255 ", "0 of its 3 pixels"),
        (b"P2 3 1 255 1 x 3", "other than grey levels"),
        (b"P2 3 1 255 1 2 300", "outside its range"),
        (b"P5 0 0 255 ", "no cells"),
        (b"P5 20000 20000 255 ", "the limit is"),
        (png_claiming(10_000), "the limit is"),
        (png_claiming(100_000), "beyond the limit"),
        (png(np.arange(4096).astype(np.uint8).reshape(64, 64))[:60], "truncated"),
        (b"<html>", "not a PGM, PNG"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_image_is_named(tmp_path, image, complaint):
    with pytest.raises(WaypostError, match=complaint):
        read_map(saved(tmp_path, image=image))


@given(st.sampled_from([PGM, png(np.eye(9, dtype=np.uint8))]), st.integers(0, 80), st.binary())
def test_a_damaged_image_is_read_or_refused(image, at, junk):
    try:
        picture = decode_image(image[:at] + junk + image[at + len(junk) :], "it")
    except WaypostError as error:
        assert str(error).startswith("it ")
    else:
        assert picture.grey.ndim == 2


def test_a_written_map_reads_back_and_needs_no_pillow(tmp_path):
    cells = np.random.default_rng(0).integers(0, 3, (7, 5), np.uint8)
    path = tmp_path / "büro: #1.yaml"
    write_map(Grid(cells, 0.025, Pose(-1e-5, 2.5, 0.3)), path)
    grid, warnings = read_map(path)
    assert (grid.cells == cells).all()
    assert (grid.resolution, grid.origin, warnings) == (0.025, Pose(-1e-5, 2.5, 0.3), [])
    script = (
        "import pathlib, sys; from waypost._maps.rosmap import read_map;"
        "read_map(pathlib.Path(sys.argv[1])); assert 'PIL' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True, cwd=tmp_path)


def test_a_site_map_has_its_masks_and_places(tmp_path):
    path, warnings = saved(tmp_path), []
    speed = data("rosmaps", "fetch_limit", "map.yaml")
    places = {"Dock 1": PlaceSettings(x=1, y=2)}
    settings = MapSettings(file=path, keepout=path, speed=speed, places=places)
    site = load_site_map(settings, warnings.append)
    assert (site.name, site.places, warnings) == ("m", {"Dock 1": Waypoint(1, 2)}, [])
    assert site.keepout.cells.tolist() == [[FREE, OCCUPIED, FREE]]
    assert np.count_nonzero(site.speed.grid.cells) == 193299


def test_a_map_with_nowhere_to_drive_is_refused(tmp_path):
    with pytest.raises(WaypostError, match="no free cell"):
        load_site_map(MapSettings(file=saved(tmp_path, image=b"P5 1 1 255\n\0")), print)
