import math

import pytest
from msgspec.structs import replace

from waypost._common.geometry import Pose
from waypost._maps import bundle
from waypost._maps.grid import OCCUPIED
from waypost._maps.settings import PlaceSettings
from waypost.hub._maps.survey import survey
from waypost.sim._campus import campus

LAYOUT = campus()
DRAFT, BUNDLES = LAYOUT.draft()


def problems(draft, bundles=BUNDLES):
    found = draft.faults() or survey(draft, lambda code: bundle.unpack(bundles[code], code))[1]
    return "\n".join(found)


def with_map(code, draft=DRAFT, **changes):
    return replace(draft, maps=draft.maps | {code: replace(draft.maps[code], **changes)})


def with_tag(code, number, draft=DRAFT, **changes):
    tags = [replace(tag, **changes) if tag.id == number else tag for tag in draft.maps[code].tags]
    return with_map(code, draft, tags=tuple(tags))


def moved(code, number, by):
    return with_tag(code, number, **DRAFT.maps[code].tag(number).pose.compose(by)._asdict())


def test_the_campus_has_no_problems():
    assert problems(DRAFT) == ""


@pytest.mark.parametrize(
    ("draft", "complaint"),
    [
        (with_tag("Office7", 7, link=None), "Tag 7 is a one-way link from Atrium3 to Office7"),
        (with_tag("Office7", 7, link=None), "no way from Office7 back to"),
        (with_tag("Atrium3", 7, link=None), "Office7 cannot be reached"),
        (with_map("Office7", tags=()), "which does not list it"),
        (with_tag("Atrium3", 7, link="Attic"), "links to Attic: no such"),
        (with_tag("Atrium3", 7, id=6), "lists tag 6 twice"),
        (moved("CorridorA", 0, Pose(-0.15)), "Tag 0 of CorridorA is inside a wall"),
        (moved("CorridorA", 0, Pose(yaw=math.pi)), "or faces one"),
        (moved("CorridorA", 0, Pose(-50)), "off the map"),
        (with_tag("CorridorA", 0, yaw=180), "for 180 degrees give 3.1416"),
        (with_map("Store", places={"x": PlaceSettings(0, 0, 90)}), "'x' of Store has a `yaw` of"),
        (replace(DRAFT, robot_radius=0.6), "cannot be reached"),
        (replace(DRAFT, robot_radius=1.5), "must overlap before tag 1"),
        (replace(DRAFT, family="qr"), "`family` must be"),
        (with_map("Store", places={"x": PlaceSettings(99, 0)}), "place 'x' of Store is no use"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_problem_is_found(draft, complaint):
    assert complaint in problems(draft)


def test_a_link_may_be_one_way_if_it_says_so_and_there_is_another_way_back():
    draft = with_tag("Store", 8, with_tag("CorridorC", 8, one_way=True), link=None)
    assert problems(draft) == ""


def test_two_portals_between_the_same_maps_must_agree():
    def with_second_portal(slip):
        draft = DRAFT
        for code, link, shift in (("CorridorA", "Atrium1", 0), ("Atrium1", "CorridorA", slip)):
            pose = LAYOUT.frames[code].to(Pose(14 + shift, 1.95, -math.pi / 2))
            second = replace(draft.maps[code].tag(1), id=20, link=link, **pose._asdict())
            draft = with_map(code, draft, tags=(*draft.maps[code].tags, second))
        return draft

    assert problems(with_second_portal(0.05)) == ""
    assert "disagree" in problems(with_second_portal(0.5))


def test_a_wall_across_a_sub_map_cuts_off_what_lies_beyond():
    corridor = LAYOUT.site_map("CorridorD")
    corridor.grid.cells[corridor.grid.height // 2, :] = OCCUPIED
    found = problems(*LAYOUT.draft([corridor]))
    assert [line.split()[0] for line in found.splitlines()] == ["Atrium3", "Office7"]
