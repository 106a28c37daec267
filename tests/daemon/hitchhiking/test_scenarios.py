import pytest

from waypost.sim._scenarios import run_headless


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("hitchhike", {"lidar": False}),
        ("hitchhike-partial", {"seed": 7}),  # Its first bay is tucked behind a corner.
        ("hitchhike-multi", {}),
        ("hitchhike-teleop", {}),
        ("convoy", {}),
    ],
)
def test_a_ride_meets_its_targets(name, options):
    figures = run_headless(name, **options)
    assert figures["success"], figures


def test_every_refusal_is_known_within_a_second():
    figures = run_headless("hitchhike-denied")
    assert figures["success"], figures
    assert len(figures["refusal_known_s"]) == 4
