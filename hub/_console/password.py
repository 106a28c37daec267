"""The password of a console on a closed site, where its owner has set none."""

import logging
import os
import secrets
import shlex
import tempfile
from pathlib import Path

from msgspec.structs import replace

from ..._common.errors import WaypostError
from ..._common.files import cause, read_text
from .._config import SHORTEST_PASSWORD, ConsoleSettings

_logger = logging.getLogger(__name__)


def with_password(settings: ConsoleSettings) -> tuple[ConsoleSettings, str]:
    """The settings with any ``password_file`` read, and a hint for whoever is asked to log in."""
    if not (path := settings.password_file):
        return settings, ""
    try:
        password = _read_or_make(path)
        hint = f"To see the password, run on the hub: sudo cat {shlex.quote(str(path.absolute()))}"
        _logger.info("The console needs a login. %s", hint)
    except WaypostError as error:
        # The hub's other services go on, behind a password that nobody knows.
        password = secrets.token_urlsafe()
        hint = f"{error} Nobody can log in until that is mended, or [console] has a `password`."
        _logger.error("%s", hint)
    return replace(settings, password=password, password_file=None), hint


def _read_or_make(path: Path) -> str:
    try:
        if not path.exists():
            with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
                print(secrets.token_urlsafe(16), file=draft, flush=True)
                os.fsync(draft.fileno())
                # Unlike a rename, this fails if a standby hub has just made one.
                path.hardlink_to(draft.name)
    except FileExistsError:
        pass
    except OSError as error:
        raise WaypostError(f"Cannot write {path}: {cause(error)}.") from error
    if len(password := read_text(path).strip()) < SHORTEST_PASSWORD:
        raise WaypostError(
            f"The password in {path} is shorter than {SHORTEST_PASSWORD} characters."
        )
    return password
