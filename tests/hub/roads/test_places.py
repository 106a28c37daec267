import math

import cv2
import numpy as np
import pytest

from support.roads import degrees, place_pairs, same_place, street
from waypost._common.errors import WaypostError
from waypost._common.geometry import Mount, Pose
from waypost._protocol import road_store
from waypost._protocol.roads import MODEL, PLACE, ModelRequest, PlaceRequest
from waypost._runtime.requests import Requester
from waypost.drivers._readings import Lens
from waypost.hub._config import HubConfig, HubSettings
from waypost.hub._database import Database
from waypost.hub._hub import Hub
from waypost.hub._roads.gallery import Gallery
from waypost.hub._roads.matching import PictureMatch, distance_apart
from waypost.hub._roads.service import RoadService
from waypost.sim._outdoor_views import Facade, photograph
from waypost.sim._site import Site

LENS = Lens(320, 240, 260, 260, 159.5, 119.5)


def view(x=0.0, look=1, turn=0.0, roll=0.0):
    camera = Mount(x, 0, 1, roll, -0.2, math.pi / 2 + turn)
    image = photograph(Facade(Pose(), look), camera, LENS, 1, 0)
    return cv2.imencode(".jpg", image)[1].tobytes()


def near(x):
    return PlaceRequest(degrees(x, 0), 20, (LENS.fx, LENS.fy), (LENS.cx, LENS.cy))


def picture(x=0):
    return road_store.ReferencePicture("a.jpg", "table", degrees(x, 0), 0.1)


def test_real_places_are_told_apart():
    same, different = place_pairs()
    assert sum(bool(same_place(*pair)) for pair in same) >= 29
    # The benchmark tries them all, and every other pair of places too.
    assert [pair for pair in different[::3] if same_place(*pair)] == []


def test_only_pictures_nearby_are_candidates_and_one_is_stored_once(database_url):
    database = Database(database_url)
    gallery = Gallery(database)
    assert [gallery.put(picture(x), view()) for x in (500, 0)] == [True, False]
    assert gallery.recognise(near(5), view(1)).latitude == degrees(0, 0)[0]
    assert gallery.recognise(near(500), view(1)) is None
    assert gallery.recognise(near(5), view(look=2)) is None
    assert gallery.remove("a.jpg") == 1
    database.close()


def test_a_fix_is_as_vague_as_the_cameras_are_apart_however_they_are_turned():
    gallery = Gallery(Database())
    gallery.put(picture(), view())
    for turned in (view(turn=0.2), view(roll=1.2)):
        assert gallery.recognise(near(0), turned).accuracy < 0.6
    for x in (1, -3, 6):
        assert 0.4 < gallery.recognise(near(0), view(x)).accuracy / abs(x) < 2.5


def test_bad_pictures_are_refused():
    gallery = Gallery(Database())
    blank, huge = (cv2.imencode(".jpg", np.zeros((n, n), np.uint8))[1].tobytes() for n in (99, 999))
    for jpeg, cause in (
        (blank, "too little"),
        (huge, "sides"),
        (view()[:900], "whole"),
        (b"", "whole"),
    ):
        with pytest.raises(WaypostError, match=cause):
            gallery.put(picture(), jpeg)
    gallery.put(picture(), view())
    assert gallery.recognise(near(0), blank) is None


def test_matching_does_not_hold_up_models_and_robots_cannot_import(monkeypatch):
    with Site() as site:
        config = HubConfig(hub=HubSettings(database=":memory:"))
        node = site.add_service("hub", lambda ports: Hub(config, ports))
        node.service.part(RoadService).store.put([street((0, 0), (50, 0))], "file")
        link = site.add_service("robot", lambda ports: Requester(ports, "robots/r")).service
        submit, stuck = node.ports.workers.submit, []

        def with_matching_stuck(lane, *job):
            # The first job is the match, and nothing else gets through its lane.
            stuck[:] = stuck or [lane]
            return None if lane in stuck else submit(lane, *job)

        monkeypatch.setattr(node.ports.workers, "submit", with_matching_stuck)
        place = link.ask(PLACE, near(0), view())
        model = link.ask(MODEL, ModelRequest([degrees(0, 0)]))
        removal = link.ask(road_store.REMOVE, road_store.Named("file"))
        site.run(1)
        assert not place.done()
        assert len(model.result(0).blob) == 10 * 32
        assert "Only an operator" in str(removal.exception(0))


def test_a_lens_that_cannot_exist_is_refused():
    points = np.array([[50, 40], [-60, 30], [20, -70], [-30, -20]], np.float32)
    lens = Lens(320, 240, 260, 260, 159.5, 119.5, (0, 0, 1e308, 1e308, 0))
    with pytest.raises(WaypostError, match="describe no lens"):
        distance_apart(PictureMatch(points, points), lens)
