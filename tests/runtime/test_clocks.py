import pytest

from waypost._runtime.clocks import ClockServer, Offset, PeerClock, boot_of
from waypost.sim._network import Faults
from waypost.sim._site import Site


class Peer(ClockServer):
    def tick(self): ...


def pair(site):
    peer = site.add_service("u", lambda ports: Peer(ports, "units/u"), clock_offset=3700)
    follow = lambda ports: PeerClock(ports, "robots/r", "units/u")  # noqa: E731
    return peer, site.add_service("r", follow, clock_offset=100).service


@pytest.mark.parametrize(
    ("faults", "widest"),
    [
        (Faults(), 0.03),
        (Faults(loss=0.3, duplication=0.3, reordering=1, holdup=2), 0.6),
        (Faults(delay=0.8, topics="+/+/clock/answer/#"), 0.5),
    ],
    ids=["good", "bad", "lopsided"],
)
def test_the_truth_is_always_within_the_bounds(faults, widest):
    site = Site()
    site.virtual.faults = faults
    peer, clock = pair(site)
    for _ in range(60):
        site.run(1)
        if local := clock.to_local(boot_of(peer.ports), 3705):
            assert abs(local.time - 105) <= local.uncertainty + 1e-9
    assert local.uncertainty < widest


def test_readings_from_another_run_of_the_peer_are_not_converted():
    site = Site()
    peer, clock = pair(site)
    site.run(1)
    old = boot_of(peer.ports)
    peer.kill()
    peer.start()
    assert clock.to_local(boot_of(peer.ports), 3701) is None
    site.run(0.3)
    assert clock.to_local(boot_of(peer.ports), 3701).time == pytest.approx(101, abs=0.03)
    assert clock.to_local(old, 3701) is None


def test_drift_is_followed_and_a_jump_starts_afresh():
    offset = Offset()
    for now in range(0, 3600, 2):
        offset.add(now, (now + 0.001) * (1 + 1e-4), now + 0.01)
        low, high = offset.bounds(now + 1.9)
        assert low <= (now + 1.9) * 1e-4 <= high < low + 0.012
    offset.add(3600, 60.005, 3600.01)
    assert offset.bounds(3600.01) == pytest.approx((-3540, -3540), abs=0.006)
