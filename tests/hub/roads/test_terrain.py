import numpy as np
import pyproj
import pytest
from PIL import Image, TiffImagePlugin

from waypost._common.errors import WaypostError
from waypost.hub._roads.elevation import ElevationModel
from waypost.hub._roads.road import Line, cut

UTM = pyproj.Transformer.from_crs("EPSG:25832", "EPSG:4326")
RAMP = (100 + np.arange(10) + 10 * np.arange(10)[:, None]).astype(np.float32)
GRID = "ncols 10\nnrows 10\nxllcorner 500000\nyllcorner 5399900\ncellsize 10\nNODATA_value 199\n"


def at(terrain, x, y):
    return terrain(*UTM.transform(np.array([500_000.0 + x]), np.array([5_400_000.0 + y])))[0]


def geotiff(path):
    tags = TiffImagePlugin.ImageFileDirectory_v2()
    tags[33550], tags[33922] = (10.0, 10.0, 0.0), (0.0, 0.0, 0.0, 5e5, 5.4e6, 0.0)
    tags[34735], tags[42113] = (1, 1, 0, 1, 3072, 0, 1, 25832), "199"
    Image.fromarray(RAMP).save(path, "TIFF", tiffinfo=tags)
    return ElevationModel([path])


def ascii_grid(path):
    path.write_text(GRID + "\n".join(" ".join(map(str, row)) for row in RAMP))
    with pytest.raises(WaypostError, match="--terrain-crs"):
        ElevationModel([path])
    return ElevationModel([path], "EPSG:25832")


@pytest.mark.parametrize("make", [geotiff, ascii_grid])
def test_heights_are_interpolated_and_holes_stay_unknown(tmp_path, make):
    terrain = make(tmp_path / "terrain")
    assert at(terrain, 5, -5) == pytest.approx(100, abs=1e-3)
    assert at(terrain, 20, -30) == pytest.approx(126.5, abs=1e-3)
    assert np.isnan([at(terrain, 94, -94), at(terrain, -20, -5)]).all()


def test_a_tile_gives_heights_to_roads_without_but_not_to_bridges(tmp_path):
    path = tmp_path / "S01W002.hgt"
    path.write_bytes(np.array([[1000, 1000], [0, 0]], ">i2").tobytes())
    terrain, points = (
        ElevationModel([path]),
        np.array([[-0.5, -1.5, np.nan], [-0.499, -1.5, np.nan]]),
    )
    pieces = cut(Line("", points), terrain)
    assert pieces["height"].mean() == pytest.approx(500.5, abs=0.01)
    assert pieces["slope"] == pytest.approx(1000 / 110_574, rel=0.01)
    assert np.isnan(cut(Line("", points, on_ground=False), terrain)["height"]).all()
    assert cut(Line("", np.nan_to_num(points, nan=7)), terrain)["height"] == pytest.approx(7)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.hgt", bytes(8), "named after its corner"),
        ("a.asc", GRID.encode() + b"1 2", "damaged"),
        ("a.tif", b"II*\0junk", "damaged"),
        ("a.txt", b"hello", "not a GeoTIFF"),
    ],
)
def test_a_bad_model_is_explained(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(WaypostError, match=cause):
        ElevationModel([tmp_path / name])


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_no_data_may_be_the_lowest_double(tmp_path):
    lowest = "-1.7976931348623157e308"
    head = f"ncols 3\nnrows 2\nxllcorner 11\nyllcorner 48\ncellsize 0.01\nNODATA_value {lowest}\n"
    (path := tmp_path / "a.asc").write_text(f"{head}5 5 {lowest}\n5 5 5\n")
    heights = ElevationModel([path])(np.array([48.01, 48.01]), np.array([11.01, 11.02]))
    assert heights == pytest.approx([5, np.nan], nan_ok=True)
