import os
from pathlib import Path

import pytest

from waypost._common.errors import WaypostError
from waypost._common.files import read_bytes, read_text, write_atomic
from waypost._common.schema import parse_toml


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (path := tmp_path / "text").write_bytes(f"Küche{newline}b{newline}".encode(encoding))
    assert read_text(path) == "Küche\nb\n"


def test_errors_name_the_file_and_the_cause(tmp_path):
    with pytest.raises(WaypostError, match=r"absent.*no such file"):
        read_text(tmp_path / "absent")
    (tmp_path / "big").write_bytes(bytes(11))
    with pytest.raises(WaypostError, match="limit of 10 bytes"):
        read_bytes(tmp_path / "big", 10)


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    write_atomic(tmp_path / "file", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(WaypostError, match="no space left"):
        write_atomic(tmp_path / "file", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_a_pipe_is_written_to_and_a_folder_is_refused(tmp_path, monkeypatch):
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_atomic(pipe, b"data")
        assert (reader.read(), pipe.is_fifo()) == (b"data", True)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(WaypostError, match="is a directory"):
        write_atomic(Path(), b"data")


def test_one_stray_byte_leaves_the_rest_of_the_text_alone(tmp_path):
    (path := tmp_path / "text").write_bytes("Küche".encode() + b" caf\xe9")
    assert read_text(path) == "Küche café"


@pytest.mark.parametrize(
    ("text", "name"), [("a =\xa01", "no-break space"), ("a = “b”", "quotation")]
)
def test_a_character_pasted_from_a_page_is_named(text, name):
    with pytest.raises(WaypostError, match=name):
        parse_toml(text, "robot.toml")
