"""What the site's Mosquitto writes to disk while simulated robots stand, and while they drive."""

import argparse
import itertools
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from support.mosquitto import Client, Mosquitto
from support.process import Process
from support.room import room
from waypost._maps.rosmap import write_map
from waypost.hub._access.layout import SAVE_EVERY_CHANGE


def measure(broker, what, seconds, step):
    def totals():
        log = (broker.folder / f"mosquitto-{broker.port}.log").read_text()
        io = Path(f"/proc/{broker.process.pid}/io").read_text().split()
        return log.count("Saving in-memory"), int(io[io.index("write_bytes:") + 1])

    before, end = totals(), time.monotonic() + seconds
    while time.monotonic() < end:
        step()
        time.sleep(0.1)
    saves, written = (now - then for now, then in zip(totals(), before, strict=True))
    size = (broker.folder / "mosquitto.db").stat().st_size
    print(
        f"{what}: {saves * 60 / seconds:.0f} saves a minute of a file of {size / 1e3:.1f} kB, "
        f"{written * 3600 / seconds / 1e6:.1f} MB an hour"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-r", "--robots", type=int, default=4)
    parser.add_argument("-s", "--seconds", type=float, default=60)
    arguments = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        saving = "".join(f"{key} {value}\n" for key, value in SAVE_EVERY_CHANGE.items())
        extra = f"allow_anonymous true\npersistence_location {folder}/\n{saving}"
        broker = stack.enter_context(Mosquitto(folder, extra))
        write_map(room().grid, plan := folder / "room.yaml")
        clients, orders = [], {}
        for name in (f"r{number}" for number in range(arguments.robots)):
            where = ("--map", plan, "--start", "1,1,0", "--broker", broker.url)
            stack.enter_context(Process("sim", *where, "--robot", name))
            clients.append(stack.enter_context(Client(broker, name, pattern=f"robots/{name}/#")))
        for client in clients:
            client.until_state(localization="tracking")
        goals = {client: itertools.cycle([(3, 2), (1, 1)]) for client in clients}

        def drive():
            for client in clients:
                replies = client.replies(orders[client]) if client in orders else None
                if replies is None or any(reply["status"] != "accepted" for reply in replies):
                    x, y = next(goals[client])
                    orders[client] = client.send("goto", x=x, y=y)

        measure(broker, "Standing", arguments.seconds, lambda: None)
        measure(broker, "Driving", arguments.seconds, drive)
        done = sum(r["status"] == "done" for client in clients for r in client.heard("reply"))
        print(f"{arguments.robots} robots reached {done} goals")


if __name__ == "__main__":
    main()
