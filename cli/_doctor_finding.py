"""What ``waypost doctor`` has to say about one thing."""

from typing import Literal

from msgspec import Struct

from ..drivers import Health


class Finding(Struct, frozen=True):
    """One line of the report. ``fix`` says what to do about it."""

    subject: str
    status: Literal["ok", "warning", "failed"]
    text: str
    fix: str | None = None


def from_health(name: str, health: Health, if_well: str = "It works.") -> Finding:
    if health.ok and not health.problem:
        return Finding(name, "ok", if_well)
    return Finding(name, "warning" if health.ok else "failed", health.problem or "", health.fix)
