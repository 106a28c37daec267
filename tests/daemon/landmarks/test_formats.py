import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import astuple

from waypost._common.errors import WaypostError
from waypost._common.geometry import Mount, wrap
from waypost.daemon._vision.landmark_codes import decode, encode_coarse, encode_fine
from waypost.daemon._vision.prints import qr_print

angles = st.floats(-7, 7)
places = st.floats(-499, 499)
mounts = st.builds(Mount, places, places, st.floats(0, 20), angles, angles, angles)


def check(landmark, mount, metres, degrees, level):
    assert decode(landmark.text) == landmark
    errors = [a - b for a, b in zip(astuple(landmark.mount), astuple(mount), strict=True)]
    assert max(map(abs, errors[:3])) <= metres + 1e-9
    assert max(abs(wrap(error)) for error in errors[3:]) <= math.radians(degrees) + 1e-9
    assert len(qr_print(landmark.text, 1, level=level).cells) == 21


@given(mounts)
def test_both_formats_round_to_half_a_step_and_fit_version_one(mount):
    check(encode_coarse(mount), mount, 0.05, 4.5, "H")
    check(encode_fine(mount, 0.15), mount, 0.005, 0.5, "M")


def test_printed_digits_keep_their_meaning():
    mount = Mount(1.2, -3.4, 2.6, math.radians(9), math.pi / 2, -math.pi / 2)
    assert encode_coarse(mount).text == f"501249665026{1 + 40 * 10 + 1600 * 30}"
    landmark = decode("1500312499800126000009009001502623", "office")
    assert astuple(landmark.mount) == pytest.approx((3.12, -2, 2.6, 0, math.pi / 2, math.pi / 2))
    assert landmark.size == 0.15


@pytest.mark.parametrize(
    "text", ["", "hello", "5" * 16, "50005000500064000", "5" * 17 + "\n", "\u0665" * 17, "1" * 34]
)
def test_other_codes_are_not_landmarks(text):
    assert decode(text) is None


def test_a_wrong_digit_is_noticed():
    text = encode_fine(Mount(1, 2, 3), 0.2).text
    for place, digit in enumerate(text):
        assert decode(f"{text[:place]}{(int(digit) + 1) % 10}{text[place + 1 :]}") is None


def test_a_code_may_be_tied_to_one_map():
    tied, free = (encode_fine(Mount(), 0.2, name).text for name in ("upstairs", ""))
    assert decode(tied, "upstairs") and decode(free, "upstairs")
    assert decode(tied, "downstairs") is None


def test_what_does_not_fit_is_refused():
    with pytest.raises(WaypostError, match=r"x must be from -500 to 499\.9"):
        encode_coarse(Mount(x=500))
    with pytest.raises(WaypostError, match="size"):
        encode_fine(Mount(), 21)
