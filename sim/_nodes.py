"""The machines of a simulated site, each with a clock and a link of its own."""

from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

from .._common.geometry import Pose, wrap
from .._common.ports import Ports, Service, attempt
from ..daemon._app.daemon import Daemon, Restart
from ..daemon._app.robot import Robot
from ..daemon._core.evidence import Fix, Verdict
from ..drivers._readings import Reading
from ._network import Link
from ._rig import Sensor, SimulatedRig

T = TypeVar("T")
S = TypeVar("S", bound=Service, covariant=True)

_TRAIL_STEP, _TRAIL_LIMIT = 0.05, 20_000
"""The spacing (m) of a robot's trail, which is one map cell, and the poses kept: 1 km."""


class VirtualWorkers:
    """Stands in for the worker threads: a job runs, and is handed back, at the next tick."""

    def __init__(self) -> None:
        self._jobs: deque[tuple[str, Callable[[], Callable[[], None]]]] = deque()
        self._unfinished: Counter[str] = Counter()

    def submit(
        self, lane: str, work: Callable[[], T], then: Callable[[Future[T]], None] | None = None
    ) -> Future[T]:
        future: Future[T] = Future()
        self._unfinished[lane] += 1
        self._jobs.append((lane, lambda: attempt(work, future, then)))
        return future

    def busy(self, lane: str) -> bool:
        return self._unfinished[lane] > 0

    def work(self) -> None:
        for _ in range(len(self._jobs)):
            lane, job = self._jobs.popleft()
            hand_over = job()
            self._unfinished[lane] -= 1
            hand_over()


Boot = Callable[[], tuple[Ports, Link, VirtualWorkers]]
"""Makes the ports, link and workers for one start of a process."""


class Node(Generic[S]):
    """A simulated process that runs one service, and starts it again on ``Restart``."""

    def __init__(self, boot: Boot, factory: Callable[[Ports], S]) -> None:
        self._boot, self._factory = boot, factory
        self.alive = False
        self.start()

    def start(self) -> None:
        self.ports, self.link, self._workers = self._boot()
        try:
            self.service = self._factory(self.ports)
        except Restart:
            self.link.hang_up(politely=False)
            self.start()
        self.alive = True

    def step(self) -> None:
        self._workers.work()
        try:
            self.service.tick()
        except Restart:
            self.stop()
            self.start()

    def stop(self) -> None:
        """Shut down cleanly, as on SIGTERM."""
        if self.alive:
            self.alive = False
            self.service.close()
            self._workers.work()
            self._workers.work()
            self.link.hang_up(politely=True)

    def kill(self) -> None:
        """End at once, as when the power fails. The broker publishes the last will."""
        if self.alive:
            self.alive = False
            self.link.hang_up(politely=False)


class SimRobot(Node[Daemon]):
    """A daemon on a body, and a record of how well it knew where it was."""

    def __init__(self, boot: Boot, factory: Callable[[Ports], Daemon], rig: SimulatedRig) -> None:
        self.rig, self.body = rig, rig.body
        self.frames: dict[str, Pose] = {}
        """Where each map's frame lies in the world, if not at its origin."""
        self.trail: deque[tuple[Pose, Pose | None]] = deque(maxlen=_TRAIL_LIMIT)
        """True and believed poses in the world, every 5 cm."""
        self.error_sum, self.error_count = 0.0, 0
        super().__init__(boot, factory)

    @property
    def robot(self) -> Robot:
        return self.service.robot

    @property
    def id(self) -> str:
        return self.robot.id

    @property
    def believed(self) -> Pose | None:
        """Where in the world the robot thinks it is, if it is tracking."""
        frame = self.frames.get(self.robot.maps.name or "", Pose())
        pose = self.robot.navigator.pose()
        return frame.compose(pose) if pose else None

    @property
    def error(self) -> tuple[float, float] | None:
        """How far the believed pose is from the true one, in metres and radians."""
        believed, true = self.believed, self.body.pose
        return believed and (believed.distance(true), abs(wrap(believed.yaw - true.yaw)))

    def fixes_taken(self) -> list[Fix]:
        """A live list of the fixes that the robot fuses or resets to, from now on."""
        taken: list[Fix] = []

        def note(fix: Fix, verdict: Verdict) -> None:
            if verdict in (Verdict.APPLIED, Verdict.RESET):
                taken.append(fix)

        self.robot.localization.subscribe(note)
        return taken

    def add_sensor(self, name: str, rate: float, read: Callable[[float], Reading | None]) -> None:
        self.rig.sensors[name] = Sensor(rate, read)

    def step(self) -> None:
        super().step()
        true = self.body.pose
        if not self.trail or true.distance(self.trail[-1][0]) >= _TRAIL_STEP:
            self.trail.append((true, believed := self.believed))
            if believed:
                self.error_sum += believed.distance(true)
                self.error_count += 1

    def kill(self) -> None:
        super().kill()
        self.rig.close()
