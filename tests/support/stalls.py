"""Trying again, but only where the machine was measured to have stood still."""

import itertools
import subprocess
import sys

_TRIES = 3
_PROPERTY = "stall"

# It does nothing but wake every 10 ms, so whatever delays it is no fault of the product's.
_WITNESS = """
import select, time
longest, ended, woke = 0.0, False, time.monotonic()
print(flush=True)
while not ended:
    ended = select.select([0], [], [], 0.01)[0]
    before, woke = woke, time.monotonic()
    longest = max(longest, woke - before - 0.01)
print(longest)
"""


class DeadlineMissed(AssertionError):
    """A failure that would be the product's right answer to a stall."""


class Witness(subprocess.Popen):
    """A process that times its own wake-ups. Use in a ``with``."""

    def __init__(self):
        command = [sys.executable, "-ISc", _WITNESS]
        super().__init__(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.stdout.readline()

    def longest_stall(self):
        """In seconds. Asking ends the watch."""
        return float(self.communicate()[0])


def repeat_if_stalled(test, attempt, deadline):
    """Call ``attempt``, and again if it raises ``DeadlineMissed`` after the machine has stalled
    for ``deadline``: the seconds that the product allows. Any other failure stands."""
    for number in itertools.count(1):
        with Witness() as witness:
            try:
                attempt()
                return
            except DeadlineMissed as failure:
                stall = witness.longest_stall()
                measured = f"the longest stall was {stall:.2f} s, against {deadline:g} s allowed"
                if stall < deadline or number == _TRIES:
                    failure.add_note(f"Not repeated after try {number}: {measured}.")
                    raise
                test.user_properties.append((_PROPERTY, measured))


def summarise(terminal):
    repeats = [
        f"REPEATED {report.nodeid}: {measured}"
        for outcome in ("passed", "failed")
        for report in terminal.getreports(outcome)
        for name, measured in getattr(report, "user_properties", ())
        if name == _PROPERTY
    ]
    if repeats:
        terminal.section("repeated because the machine stalled", yellow=True)
        terminal.line("\n".join(repeats))
