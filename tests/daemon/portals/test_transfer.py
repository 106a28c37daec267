import pytest

from support.buildings import Desk, noisy_building
from waypost._common.errors import WaypostError
from waypost._common.tasks import BackgroundTasks
from waypost._runtime.requests import UnavailableError
from waypost.daemon._config.portals import PortalSettings
from waypost.daemon._features.portals.repository import MapRepository
from waypost.sim._campus import BUILDING
from waypost.sim._network import Faults

DRAFT, BUNDLES = noisy_building(1000)
DATA, BLOB = BUNDLES["hall"], DRAFT.maps["hall"].blob


@pytest.fixture
def desk():
    with Desk() as desk:
        desk.push(DRAFT, BUNDLES)
        yield desk


def meddle(desk, change):
    """Pass every payload through ``change``, which returns None to lose it."""
    route = desk.virtual.route

    def meddled(sender, topic, payload, retain):
        if (payload := change(payload)) is not None:
            route(sender, topic, payload, retain)

    desk.virtual.route = meddled


def round_trip(desk):
    other, bundles = noisy_building(500, seed=1)
    operator = desk.transfers(timeout=60)
    desk.play(operator.push(other, bundles.values()))
    return desk.play(operator.download(BUILDING, other.maps["hall"].blob)) == bundles["hall"]


class Shelf:
    """A robot's library, as a service."""

    def __init__(self, desk, folder, **settings):
        self.desk, self.warnings, hub = desk, [], desk.requester("robots/robot")
        settings = PortalSettings(cache_dir=folder, **settings)
        shelf = desk.add_service("shelf", lambda _: BackgroundTasks())
        self.repository = MapRepository(
            settings, None, shelf.ports, hub, shelf.service, lambda *e: self.warnings.append(e[1])
        )

    def hall(self):
        building = self.desk.play(self.repository.building(BUILDING))
        return self.desk.play(self.repository.site_map(building, "hall"))


def test_a_bad_network_only_slows_a_transfer(desk):
    desk.virtual.faults = Faults(loss=0.2, duplication=0.2, reordering=0.3)
    assert round_trip(desk)


def test_chunks_shrink_to_fit_a_brokers_size_limit(desk):
    meddle(desk, lambda payload: payload if len(payload) <= 4096 else None)
    assert round_trip(desk)


def test_a_hub_that_is_slow_to_answer_is_waited_for(desk):
    desk.virtual.faults = Faults(delay=5)
    assert desk.play(desk.transfers().download(BUILDING, BLOB)) == DATA


def test_a_corrupt_chunk_is_sent_again(desk):
    large = []

    def flip_every_other(payload):
        if len(payload) > 10_000:
            large.append(payload)
            return payload[:-1] + bytes([payload[-1] ^ len(large) % 2])
        return payload

    meddle(desk, flip_every_other)
    assert round_trip(desk)
    assert len(large) >= 8


def test_chunks_that_are_always_corrupt_end_in_an_error(desk):
    meddle(desk, lambda payload: payload[:10_000])
    with pytest.raises(WaypostError, match="arrived damaged"):
        desk.play(desk.transfers().download(BUILDING, BLOB))


def test_a_cut_download_is_resumed_after_a_restart(desk, tmp_path):
    first = Shelf(desk, tmp_path)
    meddle(
        desk, lambda payload: payload if first.repository.transfers.downloaded < 90_000 else None
    )
    with pytest.raises(UnavailableError, match="The transfer was cut at 98,304"):
        first.hall()
    del desk.virtual.route
    second = Shelf(desk, tmp_path)
    assert second.hall().grid.width == 1000
    assert second.repository.transfers.downloaded == BLOB.size - 98_304


def test_a_cut_upload_is_resumed(desk):
    data, sent = noisy_building(1000, seed=1)[1]["hall"], []
    desk.virtual.taps.append(lambda _, message: sent.append(len(message.payload)))
    upload = desk.transfers().upload(BUILDING, data)
    while sum(sent) < 100_000:
        next(upload)
        desk.step()
    upload.close()
    desk.run(1)
    desk.play(desk.transfers("operators/bob").upload(BUILDING, data))
    assert len(data) < sum(sent) < len(data) + 10_000


@pytest.mark.parametrize("suffix", ["blob", "part"])
def test_a_corrupt_cache_file_is_fetched_again(desk, tmp_path, suffix):
    (tmp_path / f"{BLOB.sha256}.{suffix}").write_bytes(DATA[:500] + b"?" + DATA[501:50_000])
    shelf = Shelf(desk, tmp_path)
    assert shelf.hall().grid.width == 1000
    assert (tmp_path / f"{BLOB.sha256}.blob").read_bytes() == DATA
    assert ["is damaged" in warning for warning in shelf.warnings] == [True] * (suffix == "blob")
    assert not list(tmp_path.glob("*.part"))


def test_a_cached_building_needs_no_hub(desk, tmp_path):
    Shelf(desk, tmp_path).hall()
    desk.hub.stop()
    assert Shelf(desk, tmp_path).hall().building == BUILDING


def test_a_new_version_is_not_taken_up_until_it_can_replace_what_is_cached(desk, tmp_path):
    shelf = Shelf(desk, tmp_path)
    shelf.hall()
    desk.push(*noisy_building(300, seed=1))
    meddle(desk, lambda payload: None if len(payload) > 1000 else payload)
    assert shelf.hall().grid.width == 1000
    del desk.virtual.route
    assert shelf.hall().grid.width == 300


def test_a_map_beyond_the_robots_limit_is_refused(desk):
    with pytest.raises(WaypostError, match="1,000,000 cells; the limit is 999,999"):
        Shelf(desk, None, max_cells=999_999).hall()
