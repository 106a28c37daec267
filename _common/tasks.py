"""Behaviour that takes time, written as a generator.

A task yields the velocity it wants for each control tick, returns when it is done, and raises
``WaypostError`` with the reason when it fails. Tasks nest with ``yield from``. Cancelling closes
the generator, so ``finally`` clauses run.
"""

from collections.abc import Callable, Generator
from concurrent.futures import Future
from contextlib import closing
from typing import Any, TypeAlias, TypeVar

from .errors import Code, WaypostError
from .geometry import STILL, Twist

T = TypeVar("T")

Task: TypeAlias = Generator[Twist, None, T]


def wait_until(
    condition: Callable[[], object], clock: Callable[[], float], seconds: float
) -> Task[bool]:
    """Stand still until the condition holds (True) or the time is up (False)."""
    deadline = clock() + seconds
    while not condition():
        if clock() >= deadline:
            return False
        yield STILL
    return True


def run_until(task: Task[object], condition: Callable[[], object]) -> Task[bool]:
    """Run a task until the condition holds (True), when it is closed, or until it ends (False)."""
    with closing(task):
        while not condition():
            if (twist := next(task, None)) is None:
                return False
            yield twist
    return True


def pause(clock: Callable[[], float], seconds: float) -> Task[None]:
    yield from wait_until(lambda: False, clock, seconds)


def result_of(job: Future[T], clock: Callable[[], float], seconds: float, what: str) -> Task[T]:
    """Stand still until a job is done. ``what`` starts the sentence if it takes too long."""
    if not (yield from wait_until(job.done, clock, seconds)):
        raise WaypostError(f"{what} took more than {seconds:g} s.", Code.TIMEOUT)
    return job.result()


class BackgroundTasks:
    """Tasks that run beside the robot's command. The velocities that they yield are ignored."""

    def __init__(self) -> None:
        self._running: dict[object, tuple[Task[Any], Future[Any]]] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._running

    def spawn(self, task: Task[T], name: str | None = None) -> Future[T]:
        """If one of that name is running already, this is its future and ``task`` is not run."""
        return self._running.setdefault(name or task, (task, Future()))[1]

    def cancel(self, name: object) -> None:
        if running := self._running.pop(name, None):
            running[0].close()
            running[1].cancel()

    def tick(self) -> None:
        for name, (task, future) in list(self._running.items()):
            if future.done():
                continue  # One before it has cancelled it.
            try:
                next(task)
            except StopIteration as end:
                del self._running[name]
                future.set_result(end.value)
            except Exception as error:
                del self._running[name]
                future.set_exception(error)
                if not isinstance(error, WaypostError):
                    raise

    def close(self) -> None:
        for name in list(self._running):
            self.cancel(name)
