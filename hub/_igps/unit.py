"""One overhead camera as a service: frames go in, positions and answers come out."""

import logging
from concurrent.futures import Future
from functools import partial

from ..._common.errors import WaypostError
from ..._common.ports import Message, Ports
from ..._common.timing import TokenBucket
from ..._protocol import topics
from ..._protocol.igps import LocateAnswer, Position, Positions, Registration
from ..._protocol.robot import Event
from ..._protocol.topic import M, Topic
from ..._runtime.clocks import ClockServer, boot_of
from ...drivers._readings import Frame
from .calibration import FloorCalibration
from .locator import Locator
from .patterns import Patterns

_MAX_AGE = 0.5
"""Seconds for which a position is still given as the answer."""
_FRAME_TIMEOUT = 3.0
"""Seconds without a frame before the camera is reported: many frames even of a slow one."""
_QUESTION_LIMIT = 512
"""Bytes in a question, several times what one needs."""

_log = logging.getLogger(__name__)


def will_of(name: str) -> tuple[str, bytes]:
    """The last will that takes a unit out of the registry."""
    return topics.REGISTRATION.at(unit=name), b""


class Unit:
    """Locates robots in each frame, keeps its registration up to date and answers questions."""

    def __init__(self, name: str, calibration: FloorCalibration, ports: Ports) -> None:
        self.name, self._calibration, self._ports = name, calibration, ports
        self.camera_problem: str | None = None
        """What the source of frames says is wrong with it."""
        self._rays = calibration.rays()
        self._area = calibration.area(self._rays)
        if not self._area:
            raise WaypostError("By its calibration the camera sees no floor. Calibrate it again.")
        self._boot = boot_of(ports)
        self._locator = Locator(calibration, self._rays, {})
        self._refused: dict[str, str] = {}
        self._registry: dict[str, Position] = {}
        """The paper's Position Registry: the robots in the last frame, captured at `_captured`."""
        self._captured = self._last_frame = ports.clock()
        self._frame_problem: str | None = None
        self._registration: Registration | None = None
        self._outdated = self._building = self._closed = False
        self._answers, self._warnings = TokenBucket(5000, 500), TokenBucket(1, 20)
        self._ambiguity_warnings = TokenBucket(1 / 30)
        self._patterns = Patterns(ports.bus, self._on_patterns)
        self._clock_server = ClockServer(ports, topics.unit_address(name))
        topics.LOCATE.subscribe(ports.bus, self._answer, unit=name)
        self._register()

    @property
    def ready(self) -> bool:
        """Whether it is looking for every pattern that it has heard of."""
        return not (self._outdated or self._building)

    def on_frame(self, frame: Frame) -> None:
        """Done on the loop: it takes less time than handing it to a thread would."""
        self._last_frame, lens = self._ports.clock(), self._calibration.lens
        if frame.image.shape != (lens.height, lens.width, 3):
            kind = "colour" if frame.image.ndim == 3 else "grey"
            self._frame_problem = (
                f"The pictures are {frame.image.shape[1]}x{frame.image.shape[0]} and {kind}, but "
                f"the unit needs colour at {lens.width}x{lens.height}, as it was calibrated."
            )
            return
        self._frame_problem, had_any = None, bool(self._registry)
        self._registry, self._captured = self._locator.locate(frame.image, frame.stamp), frame.stamp
        if self._registry or had_any:
            positions = Positions(self._boot, round(frame.stamp, 4), self._registry)
            self._publish(topics.POSITIONS, positions)

    def tick(self) -> None:
        self._rebuild()
        self._register()
        ambiguous = [name for name, trails in self._locator.trails.items() if trails.ambiguous]
        if ambiguous and self._ambiguity_warnings.take(self._ports.clock()):
            text = (
                f"Two things in view look like {ambiguous[0]}. It is not located until one moves."
            )
            self._warn("igps_ambiguous", text)

    def close(self) -> None:
        self._closed = True
        topics.REGISTRATION.publish(self._ports.bus, None, unit=self.name)

    def _publish(self, topic: Topic[M], message: M, **names: str) -> None:
        if not self._closed:
            topic.publish(self._ports.bus, message, unit=self.name, **names)

    def _warn(self, kind: str, text: str) -> None:
        if self._warnings.take(self._ports.clock()):
            _log.warning("%s", text)
            event = Event(kind, "warning", text, round(self._ports.wall_clock(), 3))
            self._publish(topics.UNIT_EVENT, event)

    def _on_patterns(self) -> None:
        self._outdated = True

    def _rebuild(self) -> None:
        if self._outdated and not self._building:
            self._outdated, self._building = False, True
            patterns, refused = self._patterns.current()
            build = partial(Locator, self._calibration, self._rays, patterns)
            self._ports.workers.submit("palette", build, partial(self._adopt, refused))

    def _adopt(self, refused: dict[str, str], built: Future[Locator]) -> None:
        self._building = False
        locator = built.result()
        locator.inherit(self._locator)
        refused = dict(sorted((refused | locator.refused).items()))
        for name, reason in refused.items():
            if self._refused.get(name) != reason:
                self._warn("igps_pattern", reason)
        self._locator, self._refused = locator, refused
        self._registry = {n: seen for n, seen in self._registry.items() if n in locator.trails}

    def _problem(self) -> str | None:
        if self._ports.clock() - self._last_frame > _FRAME_TIMEOUT:
            return (self.camera_problem or "The camera gives no pictures.")[:400]
        if self._locator.overwhelmed:
            return "The floor is full of specks in the robots' colours. Choose other colours."
        return self._frame_problem

    def _register(self) -> None:
        x, y, z = (round(value, 3) for value in self._calibration.position)
        problem, before = self._problem(), self._registration
        robots = sorted(self._locator.trails)
        self._registration = Registration(
            self._area, (x, y, z), self._calibration.map, robots, self._refused, problem
        )
        if self._registration != before:
            self._publish(topics.REGISTRATION, self._registration)
            if problem and not (before and before.problem == problem):
                self._warn("igps_camera", problem)

    def _answer(self, message: Message) -> None:
        now = self._ports.clock()
        if message.retained or not self._answers.take(now):
            return
        question, age = topics.LOCATE.parse(message, _QUESTION_LIMIT), now - self._captured
        position = self._registry.get(question.robot) if age <= _MAX_AGE else None
        when = (round(self._captured, 4), round(age, 4)) if position else (None, None)
        answer = LocateAnswer(question.id, question.robot, position, self._boot, *when)
        self._publish(topics.LOCATED, answer, asker=topics.LOCATE.name_in(message, "asker"))
