"""Takes updates from the broker, and watches over a configuration on probation."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future

from ...._common.errors import WaypostError
from ...._common.ports import Delivery, Message
from ...._common.schema import parse_json
from ...._protocol.topic import encode
from ...._protocol.updates import MAX_WAITING, PARCEL_LIMIT, ConfigStatus, Outcome, Parcel, Signed
from ..._app.daemon import Daemon, is_live
from ..._config.config import Config
from ..._config.updates import UpdateSettings
from ..._core.feature import Feature
from .overlay import merge
from .secrets import exposing
from .store import ConfigStore

_SOUND_FOR = 3.0
"""Seconds for which all must be well, without a break, before a trial is confirmed."""
_INTERVAL = 0.25
_WAKING = 15.0
"""Seconds for which a device that does not work yet may only be starting."""

_logger = logging.getLogger(__name__)


class Updater(Feature):
    def __init__(self, daemon: Daemon, store: ConfigStore) -> None:
        self._daemon, self._robot, self._store = daemon, daemon.robot, store
        self._ledger = store.ledger  # The archive's own belongs to the worker while it is busy.
        self._busy = False
        self._arrived: Message | None = None
        self._queue: deque[Signed] = deque()
        self._unchecked: list[Signed] = []
        """The latest parcel, until it has been searched for a secret in clear."""
        self._refusals: deque[Outcome] = deque(maxlen=MAX_WAITING)
        self._echoed: int | None = None
        self._waiting_for: str | None = None
        self._began = self._unsound = self._due = self._robot.now
        self._awake = self._began + _WAKING
        self._published, self._local = b"", store.local
        bus = self._robot.ports.bus
        bus.subscribe(self._robot.topic("config/set"), self._receive)
        bus.subscribe(self._robot.topic("config/status"), self._hear_echo)
        if store.keypair:
            _logger.info("Secrets for this robot are sealed to %s.", store.keypair.public)
        self._publish()

    def tick(self) -> None:
        now = self._robot.now
        if self._busy or now < self._due:
            return
        self._due = now + _INTERVAL
        if self._local is not self._store.local and not self._robot.ports.workers.busy("config"):
            self._publish()  # The robot's own file was reloaded.
        if self._ledger.trial:
            self._judge(now)
        elif self._daemon.restart_pending:
            pass  # The next update is to be tried on a daemon that has caught up with the last.
        elif self._arrived:
            self._unpack(self._arrived)
        elif self._queue and (now > self._awake or not self._broken_devices()):
            # Any sooner, and a device that the update breaks would pass for broken already.
            self._take(self._queue.popleft())
        elif self._unchecked and not self._queue:
            self._withdraw_clear_secrets()

    def _receive(self, message: Message) -> None:
        # Only the latest is kept, and four are looked at a second: that bounds any flood.
        if message.payload:
            self._arrived = message

    def _hear_echo(self, message: Message) -> None:
        if message.payload == self._published and self._ledger.trial:
            self._echoed = self._ledger.trial.revision.number

    def _unpack(self, message: Message) -> None:
        self._arrived, self._unchecked = None, []
        try:
            updates = parse_json(message.payload, Parcel, PARCEL_LIMIT).updates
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
        robot, updates, self._unchecked = self._robot, self._unchecked, []
        beneath = merge(*self._store.shown)

        def done(job: Future[bool]) -> None:
            self._busy = False
            # A newer parcel has taken its place, or may by the time that the link is back.
            if not job.exception() and job.result() and not self._arrived:
                if robot.ports.bus.connected:
                    robot.ports.bus.publish(robot.topic("config/set"), b"", Delivery.RETAINED)
                text = "An update was not sealed, so operators could read any secret in it."
                robot.event("config", text, "warning")

        self._busy = True
        robot.ports.workers.submit("config", lambda: any(exposing(updates, beneath)), done)

    def _take(self, signed: Signed) -> None:
        broken = tuple(self._broken_devices())
        running = self._robot.config
        self._work(
            lambda: self._store.take(signed, broken, lambda new: is_live(running, new)),
            signed.digest,
        )

    def _judge(self, now: float) -> None:
        trial, robot = self._ledger.trial, self._robot
        assert trial
        lack = None
        if not trial.started:
            lack = "the robot to stand idle, so that it can restart"
        elif broken := sorted(set(self._broken_devices()) - set(trial.excused)):
            problem = (health := robot.health_source().get(broken[0])) and health.problem
            lack = f"device {broken[0]}" + (f" ({problem.rstrip('.')})" if problem else "")
        elif self._echoed != trial.revision.number or not robot.ports.bus.connected:
            lack = f"an answer from the broker at {robot.config.mqtt.broker}"
        if lack != self._waiting_for:
            self._waiting_for = lack
            self._publish()
        probation = (robot.config.updates or UpdateSettings()).probation
        if lack:
            self._unsound = now
            if trial.started and now > self._began + probation:
                reason = f"It waited {probation:g} s in vain for {lack}."
                self._work(lambda: self._store.roll_back(reason))
        elif now > self._unsound + _SOUND_FOR:
            self._work(self._store.confirm)

    def _broken_devices(self) -> list[str]:
        health = self._robot.health_source()
        names = {*health, *self._robot.config.devices}
        return [name for name in names if name not in health or not health[name].ok]

    def _work(self, step: Callable[[], Config | None], digest: str = "") -> None:
        def done(job: Future[Config | None]) -> None:
            before, self._ledger = self._ledger, self._store.ledger
            self._busy = self._daemon.hold_restart = False
            self._began = self._unsound = self._robot.now
            self._waiting_for = None
            if error := job.exception():
                self._refuse(digest, str(error))
            elif config := job.result():
                self._daemon.reconfigure(config)
            if self._ledger.outcomes != before.outcomes:
                self._announce(self._ledger.outcomes[-1])
            self._publish()

        self._busy = self._daemon.hold_restart = True
        self._robot.ports.workers.submit("config", step, done)

    def _announce(self, outcome: Outcome) -> None:
        if outcome.result == "confirmed":
            self._robot.event("config", f"Update {outcome.number} is confirmed.")
        elif outcome.result == "refused":
            text = f"Update {outcome.number} is refused. {outcome.reason}"
            self._robot.event("config", text, "warning")

    def _refuse(self, digest: str, reason: str) -> None:
        self._refusals.append(Outcome(digest, None, "refused", reason))
        self._robot.event("config", f"An update is refused. {reason}", "warning")

    def _publish(self) -> None:
        robot, store, ledger = self._robot, self._store, self._ledger
        while store.notices:
            robot.event("config", store.notices.pop(0), "warning")
        self._local = store.local
        robot.config_version = ledger.confirmed.number
        status = ConfigStatus(
            boot=robot.clock().boot,
            number=ledger.confirmed.number,
            seen=ledger.seen,
            trial=ledger.trial.revision.number if ledger.trial else None,
            waiting_for=self._waiting_for,
            groups=(robot.config.updates or UpdateSettings()).groups,
            keys=store.keys,
            local=store.shown[0],
            pushed=store.shown[1],
            outcomes=[*ledger.outcomes, *self._refusals],
            sealing_key=store.keypair.public if store.keypair else None,
        )
        self._published = encode(status)
        robot.ports.bus.publish(robot.topic("config/status"), self._published, Delivery.RETAINED)
