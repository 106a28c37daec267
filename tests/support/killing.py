"""Killing a writer at random points."""

import os
import random
import signal
import sys


def run_killable(write, point=None):
    """Run ``write`` in a child that dies by SIGKILL just before or after its ``point``-th call
    into the operating system or the database. Returns how many such points it passed."""

    def tally(_, event, function):
        nonlocal passed
        if event.startswith("c_"):
            owner = function.__module__ or type(function.__self__).__module__
            if owner in ("posix", "io", "_io", "sqlite3"):
                passed += 1
                if passed == point:
                    os.kill(os.getpid(), signal.SIGKILL)

    passed, (report, tell) = 0, os.pipe()
    if (child := os.fork()) == 0:
        try:
            sys.setprofile(tally)
            write()
            sys.setprofile(None)
            os.write(tell, b"%d" % passed)
        finally:
            os._exit(0)
    os.close(tell)
    status = os.waitpid(child, 0)[1]
    with os.fdopen(report, "rb") as told:
        if os.waitstatus_to_exitcode(status) == -signal.SIGKILL:
            return point
        count = told.read()
        assert count, "the writer crashed by itself"
        return int(count)


def survivors(prepare, write, read, kills):
    """What ``read`` finds after each of ``kills`` kills of ``write`` at random points."""
    prepare()
    points = run_killable(write)
    found = []
    for point in random.Random(0).choices(range(1, points + 1), k=kills):
        prepare()
        run_killable(write, point)
        found.append(read())
    return found
