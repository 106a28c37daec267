import pytest

from waypost._common.errors import WaypostError
from waypost.drivers import Lens
from waypost.drivers._camera import resized
from waypost.drivers._camera_info import read_lens, write_lens

LENS = Lens(640, 480, 520.9, 521.0, 325.1, 249.7, (0.1, -0.2, 1e-05, 0.0, 0.0))
ROS = """image_width: 640
image_height: 480
camera_name: caméra
camera_matrix:
  rows: 3
  cols: 3
  data: [520.9,   0.     , 325.1,
           0.     , 521.0, 249.7,
           0.     ,   0.     ,   1.     ]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [0.1, -0.2, 1e-05, 0, 0]
"""
OPENCV = "%YAML:1.0\n---\n" + ROS.replace("matrix:", "matrix: !!opencv-matrix")
ECHO = """height: 480
width: 640
D: [0.1, -0.2, 0.00001, 0.0]
K: [520.9, 0.0, 325.1, 0.0, 521.0, 249.7, 0.0, 0.0, 1.0]
---
"""


@pytest.mark.parametrize(
    "data",
    [
        *(text.encode() for text in (ROS, OPENCV, ECHO, ROS.replace("\n  ", "\n\t"))),
        *(ROS.replace("\n", "\r\n").encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")),
    ],
)
def test_reads_files_as_they_are_saved(tmp_path, data):
    (path := tmp_path / "camera.yaml").write_bytes(data)
    assert read_lens(path) == LENS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ROS.replace("plumb_bob", "equidistant"), "distortion_model"),
        (ROS.replace("520.9", "0"), "uncalibrated"),
        (ROS.replace("520.9", "520,9"), "9 numbers"),
        (ROS.replace("520.9", "nan"), "9 numbers"),
        (ROS.replace("image_width", "wide"), "`image_width` is missing"),
        (ROS + "image_width: 320\n", "twice"),
        (ROS[:120], "not valid YAML"),
        ("[" * 5000, "not valid YAML"),
        ("", "not a camera_info"),
    ],
    ids=range(9),
)
def test_names_what_is_wrong(tmp_path, text, cause):
    (path := tmp_path / "camera.yaml").write_text(text)
    with pytest.raises(WaypostError, match=cause):
        read_lens(path)


def test_what_is_written_reads_back(tmp_path):
    write_lens(LENS, tmp_path / "camera.yaml", "a: b")
    assert read_lens(tmp_path / "camera.yaml") == LENS


def test_a_calibration_scales_only_to_its_own_shape():
    half = resized(Lens(640, 480, 500, 500, 319.5, 239.5), 320, 240)
    assert half == Lens(320, 240, 250, 250, 159.5, 119.5)
    with pytest.raises(WaypostError, match="another shape"):
        resized(LENS, 1280, 720)
