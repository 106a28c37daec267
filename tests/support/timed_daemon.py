"""``waypost run``, reporting on SIGUSR1 how late its ticks have been since the last report.

With $DOWNLOAD set to a building, it also fetches that building's map from the hub again and again.
"""

import os
import signal
import time

from waypost._common.ports import TICK
from waypost.cli._main import main
from waypost.daemon._app.daemon import Daemon

ticks, fetching = [], []


def timed_tick(self, tick=Daemon.tick):
    ticks.append(time.monotonic())
    tick(self)
    if building := os.environ.get("DOWNLOAD"):
        if not fetching:
            fetching.append(downloads(self.robot, building))
        next(fetching[0])


def downloads(robot, code):
    from waypost._common.tasks import wait_until
    from waypost.daemon._features.portals.feature import Portals

    library = robot.features[Portals].submaps.repository
    building = yield from library.building(code)
    while True:
        yield from library.site_map(building, "hall")
        print("Downloaded", library.transfers.downloaded, flush=True)
        yield from wait_until(lambda: False, robot.ports.clock, 1)


def report(*_):
    late, due = [], ticks[0]
    for tick in ticks:
        late.append(1000 * max(tick - due, 0))
        due += TICK * (1 + max(tick - due, 0) // TICK)
    late, report.seen = sorted(late[report.seen :]), len(late)
    os.write(
        1, f"\nLate {late[len(late) // 2]} {late[int(len(late) * 0.99)]} {late[-1]}\n".encode()
    )


if __name__ == "__main__":
    report.seen, Daemon.tick = 0, timed_tick
    signal.signal(signal.SIGUSR1, report)
    raise SystemExit(main())
