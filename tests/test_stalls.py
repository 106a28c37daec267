"""What becomes of a test that fails now and then, in a run with this suite's own settings."""

import re
import shutil
import subprocess
import sys

import pytest

from support.data import ROOT

pytestmark = pytest.mark.realtime

SUITE = """
import os, time
import pytest
from support.process import children, frozen
from support.stalls import DeadlineMissed

pytestmark = pytest.mark.realtime

@pytest.fixture
def fitful(request):
    def attempt(failures=1, error=DeadlineMissed, stalls=9):
        with open(request.node.name, "a") as tries:
            tries.write(".")
            number = tries.tell()
        if number <= stalls:
            with frozen(*children(os.getpid())):
                time.sleep(0.15)
        if number <= failures:
            raise error
    return attempt

def test_not_asked(fitful):
    fitful()

def test_stalled(fitful, repeat_if_stalled):
    repeat_if_stalled(fitful, 0.1)

def test_no_stall(fitful, repeat_if_stalled):
    repeat_if_stalled(lambda: fitful(stalls=0), 60)

def test_short_stall(fitful, repeat_if_stalled):
    repeat_if_stalled(fitful, 60)

def test_other_failure(fitful, repeat_if_stalled):
    repeat_if_stalled(lambda: fitful(error=AssertionError), 0.1)

def test_always_stalled(fitful, repeat_if_stalled):
    repeat_if_stalled(lambda: fitful(failures=9), 0.1)
"""


def test_only_a_deadline_missed_in_a_measured_stall_is_repeated_and_that_is_reported(tmp_path):
    (tmp_path / "tests").mkdir()
    (tmp_path / "tests/test_suite.py").write_text(SUITE)
    (tmp_path / "tests/support").symlink_to(ROOT / "tests/support")
    for name in ("pyproject.toml", "tests/conftest.py"):
        shutil.copy(ROOT / name, tmp_path / name)
    command = [sys.executable, "-P", "-m", "pytest", "-n", "1"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    print(run.stdout, run.stderr)

    tries = {path.name: len(path.read_text()) for path in tmp_path.glob("test_*")}
    once = ["test_not_asked", "test_no_stall", "test_short_stall", "test_other_failure"]
    assert tries == dict.fromkeys(once, 1) | {"test_stalled": 2, "test_always_stalled": 3}
    assert set(re.findall(r"(?m)^FAILED \S*::(\w+)", run.stdout)) == tries.keys() - {"test_stalled"}
    repeats = re.findall(r"(?m)^REPEATED \S*::(\w+): the longest stall was (\S+) s", run.stdout)
    assert [name for name, _ in repeats] == ["test_stalled", *["test_always_stalled"] * 2]
    assert all(float(seconds) >= 0.1 for _, seconds in repeats)
