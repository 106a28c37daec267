import pytest

from waypost.daemon._features.hitchhiking.tag import FAMILY, marker_of


def test_the_sheet_fits_a4_and_names_the_robot(waypost, tmp_path):
    out = tmp_path / "back.png"
    made = waypost("tag", "make", "robot", "r1", "--out", out, "--dpi", 72)
    assert "A4" in made.out
    tags = waypost("tag", "read", out, "--json", "--family", FAMILY).json[str(out)]
    assert {tag.get("text", tag.get("id")) for tag in tags} == {"ride1:r1", marker_of("r1")}


def test_sheets_that_are_already_printed_stay_valid():
    assert (FAMILY, marker_of("robot")) == ("aruco_6x6", 188)


@pytest.mark.parametrize(
    ("arguments", "words"), [(["a/b"], "cannot be a robot's id"), (["r", "--size", 8], "<= 0.5")]
)
def test_a_bad_id_or_size_is_named(waypost, tmp_path, arguments, words):
    outcome = waypost("tag", "make", "robot", *arguments, "--out", tmp_path / "back.pdf")
    assert outcome.code != 0
    assert words in outcome.err
