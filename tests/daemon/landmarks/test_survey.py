import numpy as np
import pytest

from waypost._common.geometry import Mount, Pose
from waypost.daemon._features.landmarks.smoother import Smoother
from waypost.daemon._features.landmarks.survey import LandmarkFix, combine
from waypost.daemon._features.landmarks.suspects import Suspects
from waypost.daemon._vision.landmark_codes import encode_fine


def bearing(number, pose, spread=0.03):
    return LandmarkFix((encode_fine(Mount(number), 0.2),), pose, spread**2 * np.eye(3))


def test_codes_are_weighted_and_an_odd_one_is_kept_apart():
    odd, *agreeing = (
        bearing(0, Pose(2, 0, 3.13)),
        bearing(1, Pose(1, 0, 3.13), 0.02),
        bearing(2, Pose(1.05, 0, -3.13), 0.04),
    )
    merged, alone = combine([odd, *agreeing])
    assert merged.pose == pytest.approx((1.01, 0, 3.1346), abs=1e-3)
    assert merged.covariance[0, 0] < 0.02**2
    assert alone is odd


def test_smoothing_lessens_noise_without_lagging_a_moving_robot():
    smoother, noise = Smoother(), np.random.default_rng(0).normal(0, 0.03, 100)
    errors = [
        smoother.update(n / 8, Pose(0, n / 20, np.pi / 2), bearing(0, Pose(n / 20 + e))).pose.x
        - n / 20
        for n, e in enumerate(noise)
    ]
    assert np.sqrt(np.mean(np.square(errors))) < 0.5 * noise.std()


def test_a_glitch_is_forgiven_and_a_lasting_fault_named_once():
    said, code = [], encode_fine(Mount(), 0.2)
    ledger = Suspects(said.append)
    for step in range(40):
        ledger.blame(code, "is odd", step / 8)
        if step % 3 == 0:
            ledger.clear(code)
    assert said == []
    for step in range(40, 200):
        ledger.blame(code, "is odd", step / 8)
    assert (len(said), ledger.suspects) == (1, [code])
