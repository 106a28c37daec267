"""The configuration on disk: the robot's own file, and the ledger of what was pushed.

Everything here blocks, so it runs at start-up or on a worker.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from ...._common.errors import WaypostError
from ...._common.files import read_bytes, write_atomic
from ...._common.schema import parse_json
from ...._protocol.topic import encode
from ...._protocol.updates import Signed, Tables, Update
from ..._config.config import Config
from ..._config.local import LocalFile
from .keypair import load_or_make
from .ledger import KeyPair, Ledger, Revision, Trial
from .limits import breaches
from .overlay import merge, without
from .secrets import public

_MAX_BYTES = 4 << 20
"""The largest ledger that is read or written, since it is held in memory whole."""


class ConfigStore:
    """Verifies updates, takes them through the ledger, and gives the configuration in force."""

    def __init__(self, local: LocalFile, check: Callable[[Config], None]) -> None:
        """``check`` raises for a configuration that could not start."""
        self.local, self._check = local, check
        self.notices: list[str] = []
        """Warnings that have yet to be passed on."""
        self.damaged = False
        self.keypair: KeyPair | None = None
        self.shown: tuple[Tables, Tables] = ({}, {})
        """The robot's own tables and the confirmed ones that count, both without secrets."""
        self._path = Path(local.config.robot.state_dir or local.folder, "config.json")
        try:
            self.ledger = parse_json(read_bytes(self._path, _MAX_BYTES), Ledger, _MAX_BYTES)
        except WaypostError as error:
            self.ledger = Ledger()
            if not isinstance(error.__cause__, FileNotFoundError | NotADirectoryError):
                self.damaged = True
                self.notices.append(
                    f"{self._path} is unusable, so only the robot's own file counts and updates "
                    f"are off until it is mended or removed. {error}"
                )

    @property
    def keys(self) -> tuple[str, ...]:
        settings = self.local.config.updates
        own = settings.trusted_keys if settings and not self.damaged else ()
        return self.ledger.trusted(own) if own else ()

    def begin(self) -> Config:
        """The configuration to start with. One on trial gets a single chance."""
        if trial := self.ledger.trial:
            if trial.started:
                self.roll_back("The daemon crashed, was stopped or lost power during probation.")
            else:
                try:
                    self._commit(replace(self.ledger, trial=replace(trial, started=True)))
                except WaypostError as error:
                    self.roll_back(str(error))
        self._load_keypair()
        self._update_shown()
        return self.current()

    def current(self) -> Config:
        """The local file may have been tightened since a push, and then it wins."""
        try:
            return self._overlaid(self._allowed(self.ledger.in_force.tables, self.notices))
        except WaypostError as error:
            self.notices.append(f"Only the robot's own file counts. {error}")
            return self.local.config

    def reread(self) -> Config:
        local = LocalFile(self.local.path)
        self._check(local.config)
        self.local = local
        self._load_keypair()
        self._update_shown()
        return self.current()

    def take(
        self, signed: Signed, excused: tuple[str, ...], is_live: Callable[[Config], bool]
    ) -> Config | None:
        """Deal with one update, and return the configuration that is now on trial, if any.

        Raises for one that is not properly signed, is for another robot or is replayed. That leaves
        no trace on disk. ``excused`` names devices that do not work now, and ``is_live`` says
        whether a configuration can be applied without a restart.
        """
        # The library costs memory, and most days nothing is pushed.
        from .sealing import unseal
        from .signing import verify

        if not self.keys:
            raise WaypostError("Updates are off: the robot's own file trusts no key.")
        update, ledger, digest = verify(signed, self.keys), self.ledger, signed.digest
        if update.robot != self.local.config.robot.id:
            raise WaypostError(f"The update is for robot {update.robot}.")
        if update.number <= ledger.seen:
            raise WaypostError(f"The update is old or replayed: number {ledger.seen} came before.")
        config = None
        try:
            if update.kind == "keys":
                ledger = self._rotated(update, signed.key).noting(
                    digest, update.number, "confirmed"
                )
            else:
                tables = ledger.tables_after(unseal(update, self.keypair), self._pushed())
                config = self._validated(tables)
                revision = Revision(update.number, tables)
                undoes = update.kind == "rollback"
                ledger = ledger.trying(Trial(revision, digest, undoes, excused, is_live(config)))
        except WaypostError as error:
            ledger = ledger.noting(digest, update.number, "refused", str(error))
        self._commit(ledger)
        return config

    def confirm(self) -> Config | None:
        """Returns the configuration to go back to if the confirmation cannot be stored."""
        try:
            self._commit(self.ledger.confirming())
        except WaypostError as error:
            return self.roll_back(str(error))
        self._update_shown()
        return None

    def roll_back(self, reason: str) -> Config:
        """End the trial. This holds even if it cannot be stored, since a started trial is never
        started again."""
        self.ledger = self.ledger.rolling_back(reason)
        self.notices.append(f"Update {self.ledger.outcomes[-1].number} is rolled back. {reason}")
        try:
            self._commit(self.ledger)
        except WaypostError as error:
            self.notices.append(str(error))
        return self.current()

    def _load_keypair(self) -> None:
        try:
            if self.keys:
                self.keypair = load_or_make(self._path.with_name("sealing-key.json"))
        except WaypostError as error:
            self.notices.append(f"No secret can be pushed to this robot. {error}")

    def _update_shown(self) -> None:
        self.shown = public(self.local.tables, {}), public(self._pushed(), self.local.tables)

    def _pushed(self) -> Tables:
        """The confirmed tables that are not overruled. Invalid ones stay, for a patch to mend."""
        with suppress(WaypostError):
            return self._allowed(self.ledger.confirmed.tables, [])
        return self.ledger.confirmed.tables

    def _allowed(self, tables: Tables, notices: list[str]) -> Tables:
        """What the robot's own file leaves of pushed tables. The reasons go into ``notices``."""
        # Taking one key away can make another count, such as the scale of a mask.
        while found := list(breaches(self.local.config, self._overlaid(tables), self.local.folder)):
            before = tables
            for key, reason in found:
                tables = without(tables, key)
                notices.append(f"{reason} The robot's own file counts.")
            if tables == before:
                raise WaypostError(found[0][1])
        return tables

    def _rotated(self, update: Update, signer: str) -> Ledger:
        """The ledger with the update's keys as the trusted ones."""
        if signer not in update.keys:
            raise WaypostError("A key cannot remove itself: sign that step with the new key.")
        assert self.local.config.updates
        own = self.local.config.updates.trusted_keys
        return replace(self.ledger, keys=update.keys, keys_replace=own)

    def _validated(self, tables: Tables) -> Config:
        config = self._overlaid(tables)
        if reasons := [why for _, why in breaches(self.local.config, config, self.local.folder)]:
            raise WaypostError(" ".join(reasons))
        self._check(config)
        return config

    def _overlaid(self, tables: Tables) -> Config:
        return self.local.convert(merge(self.local.tables, tables), "The pushed configuration")

    def _commit(self, ledger: Ledger) -> None:
        data = encode(ledger)
        parse_json(data, Ledger, _MAX_BYTES)  # Never write what the next start could not read.
        write_atomic(self._path, data, 0o600)
        self.ledger = ledger
