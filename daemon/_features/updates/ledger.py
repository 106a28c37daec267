"""The one file that records pushed configuration, and every step that changes it.

    received --> on trial --+--> confirmed
        |                   +--> rolled back (it failed, or the daemon ended before confirming)
        +--> refused

A step gives a new ledger, which counts only once it is on disk.
"""

from __future__ import annotations

from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from ...._common.errors import WaypostError
from ...._protocol.updates import Outcome, Result, SealingKey, Tables, Update
from .overlay import merge

_MAX_HISTORY, _MAX_OUTCOMES = 8, 24
"""Revisions kept to roll back to, and outcomes kept to report. They bound the file's size."""


class Revision(Struct, frozen=True):
    """All the pushed tables, as they stood after the update with this number."""

    number: int = 0
    tables: Tables = {}


class Trial(Struct, frozen=True):
    """A revision on probation."""

    revision: Revision
    digest: str
    undoes: bool
    """Whether it is a rollback, which takes its revision out of the history when confirmed."""
    excused: tuple[str, ...]
    """Devices that did not work before it either."""
    started: bool = False
    """Whether a daemon has run with it. If so, the next start rolls it back."""


class Ledger(Struct, frozen=True):
    """The content of the file. It is immutable: each step returns a new one."""

    version: Literal[1] = 1
    seen: int = 0
    """The highest update number so far. Anything up to it is a replay."""
    confirmed: Revision = Revision()
    history: tuple[Revision, ...] = ()
    trial: Trial | None = None
    outcomes: tuple[Outcome, ...] = ()
    keys: tuple[str, ...] = ()
    """Trusted keys that were pushed."""
    keys_replace: tuple[str, ...] = ()
    """The local keys when ``keys`` was pushed. If those are edited, ``keys`` no longer counts."""

    @property
    def in_force(self) -> Revision:
        return self.trial.revision if self.trial else self.confirmed

    def trusted(self, local: tuple[str, ...]) -> tuple[str, ...]:
        return self.keys if self.keys and self.keys_replace == local else local

    def tables_after(self, update: Update, pushed: Tables) -> Tables:
        """``pushed`` is what still counts of the confirmed tables."""
        if update.kind != "rollback":
            base = pushed if update.kind == "patch" else {}
            return merge(base, update.tables, keep_nulls=True)
        if not self.history:
            raise WaypostError("There is no earlier configuration to go back to.")
        return self.history[-1].tables

    def noting(self, digest: str, number: int, result: Result, reason: str | None = None) -> Ledger:
        outcomes = (*self.outcomes, Outcome(digest, number, result, reason))[-_MAX_OUTCOMES:]
        return replace(self, seen=max(self.seen, number), outcomes=outcomes)

    def trying(self, trial: Trial) -> Ledger:
        return replace(self, seen=trial.revision.number, trial=trial)

    def confirming(self) -> Ledger:
        assert self.trial
        history = self.history[:-1] if self.trial.undoes else (*self.history, self.confirmed)
        noted = self.noting(self.trial.digest, self.trial.revision.number, "confirmed")
        return replace(
            noted, confirmed=self.trial.revision, history=history[-_MAX_HISTORY:], trial=None
        )

    def rolling_back(self, reason: str) -> Ledger:
        assert self.trial
        noted = self.noting(self.trial.digest, self.trial.revision.number, "rolled_back", reason)
        return replace(noted, trial=None)


class KeyPair(Struct, frozen=True):
    """An X25519 key pair. The public half is stored too, so that later starts need not load
    ``cryptography``."""

    version: Literal[1]
    public: SealingKey
    private: str
