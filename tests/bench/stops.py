"""Seeded trials of stops and releases over a misbehaving network. ARGS is how many (200)."""

import logging
import sys

from support import stop_trials

if __name__ == "__main__":
    logging.disable()
    tally = stop_trials.run(range(int(sys.argv[1]) if sys.argv[1:] else 200))
    for key in (*stop_trials.MUST_HAPPEN, "moved while stopped"):
        print(f"{key:40} {tally[key]:6,}")
    sys.exit(tally["moved while stopped"] > 0 or not all(map(tally.get, stop_trials.MUST_HAPPEN)))
