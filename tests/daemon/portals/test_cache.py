import pytest

from waypost._maps.blob import Blob
from waypost.daemon._features.portals.cache import Cache

DATA = [bytes([number]) * 100 for number in range(6)]
BLOBS = [Blob.of(data) for data in DATA]


def held(cache):
    return [number for number, blob in enumerate(BLOBS) if cache.holds(blob)]


@pytest.mark.parametrize("on_disk", [True, False])
def test_the_least_recently_used_goes_first_and_the_pinned_last(tmp_path, on_disk):
    cache = Cache(tmp_path if on_disk else None, 350)
    cache.pinned = [BLOBS[0].sha256]
    for number in range(3):
        cache.put(BLOBS[number], DATA[number])
    assert cache.get(BLOBS[1]) == DATA[1]
    cache.put(BLOBS[3], DATA[3])
    assert held(cache) == [0, 1, 3]
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) == 300 * on_disk


def test_a_lower_limit_applies_at_the_next_start_and_spares_other_files(tmp_path):
    cache = Cache(tmp_path, 1000)
    for blob, data in zip(BLOBS, DATA, strict=True):
        cache.put(blob, data)
    (tmp_path / "notes.txt").write_bytes(bytes(5000))
    (tmp_path / f".{BLOBS[0].sha256}.blob.draft").write_bytes(b"left by a power cut")
    assert len(held(Cache(tmp_path, 250))) == 2
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".blob", ".blob", ".txt"]


def test_a_disk_that_fails_is_reported_once_and_memory_stands_in(tmp_path):
    (tmp_path / "file").touch()
    cache = Cache(tmp_path / "file" / "maps", 1000)
    for number in range(2):
        cache.put(BLOBS[number], DATA[number])
    assert cache.get(BLOBS[0]) == DATA[0]
    assert ["kept in memory" in complaint for complaint in cache.complaints] == [True]


def test_a_building_code_never_becomes_a_path(tmp_path):
    cache = Cache(tmp_path / "maps", 1000)
    cache.set_head("../escaped", BLOBS[0])
    assert Cache(tmp_path / "maps", 1000).head("../escaped") == BLOBS[0]
    assert [path.name for path in tmp_path.iterdir()] == ["maps"]
