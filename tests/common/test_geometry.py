import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from waypost._common.geometry import Mount, Pose, wrap

poses = st.builds(Pose, *[st.floats(-50, 50)] * 3)


@given(poses, poses)
def test_to_undoes_compose(a, b):
    back = a.compose(a.to(b))
    assert back.distance(b) < 1e-9
    assert abs(wrap(back.yaw - b.yaw)) < 1e-9


def test_a_quarter_circle():
    assert Pose().advance(math.pi / 2, math.pi / 2) == pytest.approx((1, 1, math.pi / 2))


def test_points_move_as_poses_do():
    frame = Pose(1, 2, 0.7)
    assert frame.transform(np.array([[3.0, 4.0]]))[0] == pytest.approx(
        frame.compose(Pose(3, 4))[:2]
    )


def test_a_positive_pitch_looks_down():
    assert Mount(pitch=math.pi / 2).matrix()[:3, 0] == pytest.approx((0, 0, -1))
