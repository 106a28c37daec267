"""The condition of a device, as drivers report it and as ``state`` shows it."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Health:
    """Whether a device works and, if not, what is wrong and what to do about it."""

    ok: bool
    problem: str | None = None
    fix: str | None = None
