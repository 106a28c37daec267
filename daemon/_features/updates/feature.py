"""Takes updates from the broker, and watches over a configuration on probation."""

import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Protocol

from ...._common.errors import WaypostError
from ...._common.health import Health
from ...._common.ports import Message, Ports
from ...._common.timing import Periodic
from ...._protocol import topics
from ...._protocol.robot import State
from ...._protocol.topic import encode
from ...._protocol.updates import MAX_WAITING, PARCEL_LIMIT, ConfigStatus, Outcome, Signed
from ...._runtime.clocks import boot_of
from ..._config.config import Config
from ..._config.live import taken_live
from ..._config.updates import UpdateSettings
from ..._core.events import Report
from ..._core.feature import Feature
from .overlay import merge
from .secrets import exposing
from .store import ConfigStore

_SOUND_FOR = 3.0
"""Seconds for which all must be well, without a break, before a trial is confirmed."""
_PERIOD = 0.25
"""Seconds between steps, which also bounds the work that a flood of parcels can cause."""
_WAKING = 15.0
"""Seconds for which a device that does not work yet may only be starting."""

_logger = logging.getLogger(__name__)


class Reconfigurable(Protocol):
    """What the updater needs of the daemon."""

    restart_pending: bool
    hold_restart: bool

    @property
    def config(self) -> Config: ...

    def health(self) -> dict[str, Health]: ...

    def reconfigure(self, config: Config) -> None: ...

    def end_on_crash(self, on: bool) -> None: ...


class Updater(Feature):
    """One update at a time is on trial."""

    def __init__(self, daemon: Reconfigurable, store: ConfigStore, ports: Ports, report: Report):
        self._daemon, self._store, self._ports, self._now = daemon, store, ports, ports.clock
        self._name, self._report = daemon.config.robot.id, partial(report, "config")
        self._ledger = store.ledger  # The store's own belongs to the worker while it is busy.
        self._busy = False
        self._arrived: Message | None = None
        self._queue: deque[Signed] = deque()
        self._unchecked: list[Signed] = []
        """The latest parcel, until it has been searched for a secret in clear."""
        self._refusals: deque[Outcome] = deque(maxlen=MAX_WAITING)
        self._echoed: int | None = None
        self._waiting_for: str | None = None
        self._steps = Periodic(_PERIOD)
        self._began = self._unsound = self._now()
        self._awake = self._began + _WAKING
        self._published, self._local = b"", store.local
        topics.CONFIG_SET.subscribe(ports.bus, self._receive, robot=self._name)
        topics.CONFIG_STATUS.subscribe(ports.bus, self._hear_echo, robot=self._name)
        if store.keypair:
            _logger.info("Secrets for this robot are sealed to %s.", store.keypair.public)
        self._publish()

    def tick(self) -> None:
        now = self._now()
        if self._busy or not self._steps.due(now):
            return
        if self._local is not self._store.local and not self._ports.workers.busy("config"):
            self._publish()  # The robot's own file was reloaded.
        if self._ledger.trial:
            self._judge(now)
        elif self._daemon.restart_pending:
            pass  # The next update is to be tried on a daemon that has caught up with the last.
        elif self._arrived:
            self._unpack(self._arrived)
        elif self._queue and (now > self._awake or not self._broken_devices()):
            # Devices that are broken now are not blamed on the update, so wait for them to start.
            self._take(self._queue.popleft())
        elif self._unchecked and not self._queue:
            self._withdraw_clear_secrets()

    def describe(self, state: State) -> None:
        state.config_version = self._ledger.confirmed.number

    def _receive(self, message: Message) -> None:
        if message.payload:
            self._arrived = message

    def _hear_echo(self, message: Message) -> None:
        if message.payload == self._published and self._ledger.trial:
            self._echoed = self._ledger.trial.revision.number

    def _unpack(self, message: Message) -> None:
        self._arrived, self._unchecked = None, []
        try:
            updates = topics.CONFIG_SET.parse(message, PARCEL_LIMIT).updates
        except WaypostError as error:
            self._refuse("", str(error))
            self._publish()
            return
        # The broker repeats its retained parcel at every connection, which is no cause for alarm.
        known = {outcome.digest for outcome in self._ledger.outcomes}
        fresh = [signed for signed in updates if signed.digest not in known]
        self._queue = deque(fresh if fresh or message.retained else updates[-1:])
        self._unchecked = updates

    def _withdraw_clear_secrets(self) -> None:
        """Take a parcel that is dealt with off the broker, if it shows a secret to operators."""
        updates, self._unchecked = self._unchecked, []
        beneath = merge(*self._store.shown)

        def done(job: Future[bool]) -> None:
            self._busy = False
            # A newer parcel has taken its place, or may by the time that the link is back.
            if not job.exception() and job.result() and not self._arrived:
                if self._ports.bus.connected:
                    topics.CONFIG_SET.publish(self._ports.bus, None, robot=self._name)
                text = "An update was not sealed, so operators could read any secret in it."
                self._report(text, "warning")

        self._busy = True
        self._ports.workers.submit("config", lambda: any(exposing(updates, beneath)), done)

    def _take(self, signed: Signed) -> None:
        broken = tuple(self._broken_devices())
        running = self._daemon.config
        self._work(
            lambda: self._store.take(signed, broken, lambda new: taken_live(running, new) == new),
            signed.digest,
        )

    def _judge(self, now: float) -> None:
        trial = self._ledger.trial
        assert trial
        lack = None
        if not trial.started:
            lack = "the robot to stand idle, so that it can restart"
        elif broken := sorted(set(self._broken_devices()) - set(trial.excused)):
            problem = (health := self._daemon.health().get(broken[0])) and health.problem
            lack = f"device {broken[0]}" + (f" ({problem.rstrip('.')})" if problem else "")
        elif self._echoed != trial.revision.number or not self._ports.bus.connected:
            lack = f"an answer from the broker at {self._daemon.config.mqtt.broker}"
        if lack != self._waiting_for:
            self._waiting_for = lack
            self._publish()
        probation = (self._daemon.config.updates or UpdateSettings()).probation
        if lack:
            self._unsound = now
            if trial.started and now > self._began + probation:
                reason = f"It waited {probation:g} s in vain for {lack}."
                self._work(lambda: self._store.roll_back(reason))
        elif now > self._unsound + _SOUND_FOR:
            self._work(self._store.confirm)

    def _broken_devices(self) -> list[str]:
        health = self._daemon.health()
        names = {*health, *self._daemon.config.devices}
        return [name for name in names if name not in health or not health[name].ok]

    def _work(self, step: Callable[[], Config | None], digest: str = "") -> None:
        def done(job: Future[Config | None]) -> None:
            before, self._ledger = self._ledger, self._store.ledger
            self._busy = self._daemon.hold_restart = False
            self._began = self._unsound = self._now()
            self._waiting_for = None
            if error := job.exception():
                self._refuse(digest, str(error))
            elif config := job.result():
                self._daemon.reconfigure(config)
            if self._ledger.outcomes != before.outcomes:
                self._announce(self._ledger.outcomes[-1])
            self._publish()

        self._busy = self._daemon.hold_restart = True
        self._ports.workers.submit("config", step, done)

    def _announce(self, outcome: Outcome) -> None:
        if outcome.result == "confirmed":
            self._report(f"Update {outcome.number} is confirmed.")
        elif outcome.result == "refused":
            text = f"Update {outcome.number} is refused. {outcome.reason}"
            self._report(text, "warning")

    def _refuse(self, digest: str, reason: str) -> None:
        self._refusals.append(Outcome(digest, None, "refused", reason))
        self._report(f"An update is refused. {reason}", "warning")

    def _publish(self) -> None:
        store, ledger = self._store, self._ledger
        while store.notices:
            self._report(store.notices.pop(0), "warning")
        self._local = store.local
        self._daemon.end_on_crash(bool(ledger.trial and ledger.trial.started))
        status = ConfigStatus(
            boot=boot_of(self._ports),
            number=ledger.confirmed.number,
            seen=ledger.seen,
            trial=ledger.trial.revision.number if ledger.trial else None,
            waiting_for=self._waiting_for,
            groups=(self._daemon.config.updates or UpdateSettings()).groups,
            keys=store.keys,
            local=store.shown[0],
            pushed=store.shown[1],
            outcomes=[*ledger.outcomes, *self._refusals],
            sealing_key=store.keypair.public if store.keypair else None,
        )
        self._published = encode(status)
        topics.CONFIG_STATUS.publish(self._ports.bus, status, robot=self._name)
