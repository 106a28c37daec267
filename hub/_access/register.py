"""What an owner does to a site. Each step changes its folder, and then its broker."""

import contextlib
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..._common.errors import WaypostError
from ..._common.schema import convert
from ..._protocol.topic import Role
from .authority import Authority
from .deployment import Deployment
from .folder import SiteFolder, create, editing
from .record import SiteRecord

_LEFT_BEHIND = {
    "robot": "To take it off the list of robots: waypost forget {}",
    "operator": "Its stops still hold, and updates that it queued still wait for their robots.",
}


class ChangeReport(NamedTuple):
    """What to tell the owner after a step."""

    path: Path
    """The new login after ``enrol``; otherwise the site's file for Mosquitto."""
    text: str
    warnings: Sequence[str] = ()


def create_site(folder: Path, settings: dict[str, object]) -> ChangeReport:
    create(folder, convert(settings, SiteRecord, "The site"), Authority())
    with editing(folder) as site, _unfinished("The site is made.", _refresh_command(folder)):
        deployment = Deployment(site)
        deployment.check()
        deployment.write()
    steps = ("Enrol the members, then:", deployment.link_command, _refresh_command(folder))
    return ChangeReport(site.config, "\n  ".join(filter(None, steps)), deployment.notes)


def enrol(folder: Path, role: Role, name: str, by_password: bool) -> ChangeReport:
    with editing(folder) as site:
        if name in site.record.leaving:
            # Rights go by name, so a connection of the old login would get them back.
            with _unfinished(f"{name} is not enrolled, as its old login may still be connected."):
                _drop_revoked(site)
        login = site.enrol(role, name, by_password)
        with _unfinished(f"{name} is not enrolled."):
            deployment = Deployment(site)
            deployment.check()
        deployment.write()
        if not deployment.broker:
            return ChangeReport(login, "")
        try:
            deployment.apply()
        except WaypostError as error:
            return ChangeReport(login, "", [f"{error} Then run: {_refresh_command(folder)}"])
        return ChangeReport(login, _outcome(deployment))


def revoke(folder: Path, name: str) -> ChangeReport:
    with editing(folder) as site:
        site.revoke(name)
        with _unfinished(f"{name} may still be connected."):
            deployment = _drop_revoked(site)
        done = f"{name} is revoked{' and has no connection' if deployment.broker else ''}."
        with _unfinished(done, _refresh_command(folder)):
            deployment.check()
    left = _LEFT_BEHIND.get(site.record.former[name].role, "").format(name)
    return ChangeReport(site.config, f"{done} {_outcome(deployment)} {left}".strip())


def refresh(folder: Path, mosquitto_config: str | None = None) -> ChangeReport:
    with editing(folder) as site, _unfinished("The broker is not up to date."):
        site.record.mosquitto_config = mosquitto_config or site.record.mosquitto_config
        deployment = Deployment(site)
        deployment.write()
        deployment.check()
        deployment.check_included()
        deployment.apply()
    text = f"The broker's files are written. {_outcome(deployment)}"
    return ChangeReport(site.config, text, deployment.notes)


def _drop_revoked(site: SiteFolder) -> Deployment:
    deployment = Deployment(site)
    # New listeners would rule out a reload, which is what takes the rights away at once.
    deployment.write(may_change_listeners=False)
    deployment.apply()
    return deployment


@contextlib.contextmanager
def _unfinished(state: str, command: str | None = None) -> Iterator[None]:
    """Adds to an error how far the step has come, and how to go on."""
    try:
        yield
    except WaypostError as error:
        then = f"Then run: {command}" if command else "Then run this command again."
        raise WaypostError(f"{state} {error}\n{then}") from error


def _outcome(deployment: Deployment) -> str:
    if not deployment.broker:
        return "No Mosquitto on this machine serves the site now; start it to use the new files."
    return f"Mosquitto has {'restarted with' if deployment.restarted else 'taken'} the new lists."


def _refresh_command(folder: Path) -> str:
    return shlex.join(["sudo", "waypost", "site", "refresh", str(folder)])
