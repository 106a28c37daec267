import gzip
import json
import math
import zipfile

import numpy as np
import pytest

from support.data import data
from support.roads import write_geojson
from waypost._common.errors import WaypostError
from waypost.hub._roads import files
from waypost.hub._roads.files import read_roads

KML = "<kml><Placemark><name>{}</name><LineString>{}</LineString></Placemark></kml>"


def read(path, content=None, warn=lambda _: None):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    roads = read_roads(path, warn)
    return roads, np.concatenate([road.pieces for road in roads])


@pytest.mark.parametrize(
    ("name", "count", "km", "heights"),
    [
        ("karlsruhe_small.osm", 114, 21.8, False),
        ("karlsruhe_kitti_00.osm.bz2", 580, 84.0, False),
        ("finland_small.osm.pbf", 331, 66.3, False),
        ("campus_path.kml", 1, 1.7, False),
        ("campus_path.kmz", 1, 1.7, False),
        ("mojstrovka.gpx", 1, 2.7, True),
        ("norway_trails.geojson", 44, 22.6, False),
    ],
)
def test_real_files(name, count, km, heights):
    warnings = []
    roads, pieces = read(data("roadfiles", name), warn=warnings.append)
    assert len(roads) == count
    assert pieces["length"].sum() / 1000 == pytest.approx(km, abs=0.06)
    assert np.isfinite(pieces["slope"]).mean() == pytest.approx(float(heights), abs=0.01)
    assert pieces["length"].max() < 5.01
    assert any("nodes that it lacks" in text for text in warnings) == ("finland" in name)


def test_heading_slope_and_height_are_along_the_line(tmp_path):
    _, pieces = read(write_geojson(tmp_path / "r", [(0, 0, 10), (0, 100, 20), (0, 100, 20)]))
    assert pieces["heading"] == pytest.approx(math.pi / 2, abs=1e-4)
    assert pieces["slope"] == pytest.approx(math.atan(0.1), abs=1e-4)
    assert pieces["height"] == pytest.approx(np.arange(10.25, 20, 0.5), abs=1e-3)


def test_what_an_editor_saves_and_a_missing_node_is_never_bridged(tmp_path):
    nodes = "".join(f'<node id="{-n}" lat="48" lon="11.00{n}"/>' for n in (1, 2, 4, 5))
    refs = "".join(f'<nd ref="{-n}"/>' for n in range(1, 6))
    ways = (
        f'<way id="-1">{refs}<tag k="highway" v="path"/></way>'
        f'<way id="7" action="delete">{refs}<tag k="highway" v="path"/></way>'
        f'<way id="8">{refs}<tag k="building" v="yes"/></way>'
    )
    roads, pieces = read(tmp_path / "r", f"<osm>{ways}{nodes}</osm>")
    assert len(roads) == 1
    assert pieces["length"].sum() == pytest.approx(2 * 74.6, abs=0.5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_text_as_people_save_it(tmp_path, encoding):
    line = "<coordinates>\r\n 11, 48, 5\r\n\t11.001 ,48,6 </coordinates>"
    text = '\n<?xml version="1.0" encoding="UTF-8"?>' + KML.format("Straße", line)
    (road,), pieces = read(tmp_path / "r", text.encode(encoding))
    assert (road.name, len(pieces)) == ("Straße", 15)
    assert np.isfinite(pieces["height"]).all()


def test_a_declared_encoding_is_honoured(tmp_path):
    line = KML.format("東通り", "<coordinates>11,48 11.001,48</coordinates>")
    text = f'<?xml version="1.0" encoding="Shift_JIS"?>{line}'
    assert read(tmp_path / "r", text.encode("shift_jis"))[0][0].name == "東通り"


def test_heights_above_the_ground_are_no_heights(tmp_path):
    line = "<coordinates>11,48,2 11.001,48,2</coordinates>"
    line += "<altitudeMode>relativeToGround</altitudeMode>"
    assert np.isnan(read(tmp_path / "r", KML.format("", line))[1]["height"]).all()


def test_an_export_keeps_its_way_ids_and_loses_its_railways(tmp_path):
    line = {"type": "LineString", "coordinates": [[179.9995, 0], [-179.9995, 0]]}
    tags = ({"@id": "way/5", "highway": "path"}, {"@id": "way/6", "railway": "rail"})
    features = [{"type": "Feature", "properties": each, "geometry": line} for each in tags]
    features.append({"type": "Feature", "properties": None, "geometry": None})
    text = json.dumps({"type": "FeatureCollection", "features": features})
    (road,), pieces = read(tmp_path / "r", text)
    assert road.key == "osm:5"
    assert pieces["length"].sum() == pytest.approx(111.3, abs=0.1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("lat,lon", "is not OpenStreetMap"),
        ("<html></html>", "starts with <html>"),
        ("<kml><Placemark>", "not valid XML"),
        ("<!-- -->", "not valid XML"),
        ('<!DOCTYPE k [<!ENTITY a "b">]><kml/>', "entities"),
        ("<gpx><wpt lat='1' lon='2'/></gpx>", "holds no roads"),
        ("<gpx><rte><rtept lat='1'/></rte></gpx>", "lacks 'lon'"),
        ('{"type": "Point", "coordinates": [1, 2]}', "holds no roads"),
        ('{"type": "LineString", "coordinates": [[34, -117], [34.1, -117]]}', "swapped"),
        ('{"type": "LineString", "coordinates": [[5e5, 5e6], [5e5, 6e6]]}', "WGS 84"),
        ('{"type": "LineString", "coordinates": [[1], "x"]}', "coordinates should be"),
        ('{"type": "LineString"', "not valid JSON"),
        ('{"a":' + "[" * 99, "nested"),
        (b"BZh9 broken", "Cannot unpack"),
        (b"\0\0\0\x0d\n\tOSMHeader broken", "damaged PBF"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, content, cause):
    with pytest.raises(WaypostError, match=cause):
        read(tmp_path / "r", content)


def test_archives_are_not_unpacked_beyond_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "FILE_LIMIT", 10_000)
    with zipfile.ZipFile(tmp_path / "r.kmz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", " " * 100_000)
    for path, content in (
        (tmp_path / "r.kmz", None),
        (tmp_path / "r", gzip.compress(bytes(99_999))),
    ):
        with pytest.raises(WaypostError, match="unpacks to more"):
            read(path, content)
