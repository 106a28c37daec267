import functools
import logging
import os
import signal

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from support import stalls
from support.cli import run_cli

# A shell's background job ignores Ctrl-C, and so would the processes that tests send it to.
signal.signal(signal.SIGINT, signal.default_int_handler)

# The same examples on every run, however busy the machine is.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def waypost(capsys):
    """Runs the command in this process."""
    return lambda *arguments: run_cli(capsys, arguments)


@pytest.fixture(autouse=True)
def _log_levels():
    """A command may set them for its process, which here is shared with later tests."""
    yield
    for name in list(logging.root.manager.loggerDict):
        if name.startswith("waypost"):
            logging.getLogger(name).setLevel(logging.NOTSET)


@pytest.fixture
def repeat_if_stalled(request):
    """The only way that a test may try again; see ``support.stalls``."""
    return functools.partial(stalls.repeat_if_stalled, request.node)


def pytest_terminal_summary(terminalreporter):
    stalls.summarise(terminalreporter)
