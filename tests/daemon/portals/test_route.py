from waypost._maps.blob import Blob
from waypost._maps.building import Building, PortalTag, Spot, SubMap
from waypost.daemon._features.portals.route import ANYWHERE, Crossing, shortest_route

PORTALS = {1: "AB", 2: "BE", 3: "AC", 4: "CD", 5: "DE"}


def building(across_b):
    def submap(code):
        ids = [number for number, pair in PORTALS.items() if code in pair]
        metres = dict.fromkeys(ids, across_b if code == "B" else 5.0)
        links = {number: PORTALS[number].replace(code, "") for number in ids}
        tags = [PortalTag(n, 0, 0, 0, links[n], spots=(Spot(1, 0),), to_tags=metres) for n in ids]
        return SubMap(Blob.of(b"-"), tuple(tags))

    return Building("1/a", {code: submap(code) for code in "ABCDE"})


def route(across_b=5.0, start="A", end="E", first=None, last=None, **options):
    first, last = first or {1: 1.0, 3: 1.0}, last or {2: 1.0, 5: 1.0}
    legs = shortest_route(building(across_b), start, first, end, last, **options)
    return legs and "".join(leg.map for leg in legs)


def test_the_route_is_shortest_in_metres_not_in_portals():
    assert route() == "ABE"
    assert route(across_b=11.0) == "ACDE"
    assert route(first={1: 7.0, 3: 1.0}) == "ACDE"
    assert route(last={2: 7.0, 5: 1.0}) == "ACDE"


def test_a_blocked_portal_is_gone_round():
    assert route(blocked={Crossing("A", ANYWHERE, 1)}) == "ACDE"
    assert route(blocked={Crossing("A", None, 1), Crossing("C", 3, 4)}) is None


def test_a_robot_turns_back_from_a_sub_map_that_it_cannot_cross():
    assert (
        route(start="B", first={1: 1.0, 2: 4.0}, blocked={Crossing("B", 1, 2)}, entry=1) == "BACDE"
    )


def test_a_sub_map_cut_in_two_is_entered_again_from_the_other_side():
    options = {"end": "A", "first": {None: 2.0, 1: 1.0}, "last": {3: 1.0}}
    assert route(**options) == "A"
    assert route(**options, blocked={Crossing("A", None, None)}) == "ABEDCA"
