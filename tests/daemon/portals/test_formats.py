import tracemalloc
import zlib
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from waypost._common.errors import WaypostError
from waypost._common.geometry import Pose
from waypost._maps import bundle
from waypost._maps.building import Building
from waypost._maps.grid import Grid, SiteMap, SpeedMask
from waypost._maps.portal_tag import TagLine
from waypost.sim._campus import campus

GRID = Grid(np.arange(12, dtype=np.uint8).reshape(3, 4) % 3, 0.05, Pose(1, 2, 0.5))
KEEPOUT = Grid(np.eye(2, dtype=np.uint8), 0.1)
SPEED = SpeedMask(Grid(np.array([[0, 100]], np.uint8), 1.0), 0.0, 0.01, percent=False)
PACKED = bundle.pack(SiteMap("a", GRID, KEEPOUT, SPEED))
INDEX = campus().draft()[0].encode()


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("192.0.2.1, 56037, boccioni_1, CorridorA", ("192.0.2.1", "56037/boccioni_1", "CorridorA")),
        ("hub:1883,SW1A 1AA, Mu\u0308hlweg 3 ,a\n", ("hub:1883", "SW1A 1AA/Mühlweg 3", "a")),
    ],
)
def test_a_tags_line_is_read(text, line):
    assert TagLine.parse(text) == line == TagLine.parse(str(TagLine(*line)))


@pytest.mark.parametrize(
    "text",
    [
        "hub, 1, street",
        "hub, 1, street, a, b",
        "hub, 1, street, ../../etc/passwd",
        "hub, 1, street, #",
        "hub, .., street, a",
        "hub, 1, a/+/b, a",
        "hub, 1, a\0b, a",
        "hub, 1, , a",
        "mqtt://hub/x, 1, street, a",
        f"hub, 1, {'x' * 65}, a",
    ],
)
def test_a_line_that_could_be_a_path_or_topic_is_refused(text):
    with pytest.raises(WaypostError):
        TagLine.parse(text)


def test_a_bundle_keeps_the_map_and_its_masks():
    site_map = bundle.unpack(PACKED, "a")
    assert (site_map.grid.cells == GRID.cells).all()
    assert (site_map.grid.origin, site_map.keepout.resolution) == (GRID.origin, 0.1)
    assert (site_map.speed.multiplier, site_map.speed.percent) == (0.01, False)
    assert bundle.pack(site_map) == PACKED


@pytest.mark.parametrize(("side", "complaint"), [(30_000, "the limit is"), (10, "do not match")])
def test_a_bomb_is_not_unpacked(side, complaint):
    head = bundle.pack(SiteMap("a", GRID)).partition(b"\n")[0]
    head = head.replace(b'"width":4,"height":3', b'"width":%d,"height":%d' % (side, side))
    bomb = head + b"\n" + zlib.compress(bytes(20 << 20))
    tracemalloc.start()
    try:
        with pytest.raises(WaypostError, match=complaint):
            bundle.unpack(bomb, "a")
        assert tracemalloc.get_traced_memory()[1] < 2 << 20
    finally:
        tracemalloc.stop()


def test_a_bundle_cut_anywhere_is_refused():
    for length in range(len(PACKED)):
        with pytest.raises(WaypostError, match="damaged"):
            bundle.unpack(PACKED[:length], "a")


@given(st.floats(0, 1), st.binary(min_size=1, max_size=4) | st.sampled_from([b"0", b"-1", b"1e99"]))
def test_damage_is_refused_or_harmless(share, junk):
    def damaged(data):
        at = int(share * len(data))
        return data[:at] + junk + data[at + 1 :]

    with suppress(WaypostError):
        assert bundle.unpack(damaged(PACKED), "a").grid.cells.max() <= 2
    with suppress(WaypostError):
        assert not Building.decode(damaged(INDEX)).faults()
