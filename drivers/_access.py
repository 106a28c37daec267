"""Why a device file or a library cannot be used, and what to do about it."""

import errno
import grp
import importlib
import os
from pathlib import Path
from typing import Any

from .._common.files import cause
from ._driver import DeviceError


def require(module: str, fix: str) -> Any:
    """Import a library that only some robots need. ``fix`` says how to install it."""
    try:
        return importlib.import_module(module)
    except (ImportError, ValueError, AttributeError) as error:
        # Compiled against numpy 1 and run on numpy 2, a module fails in any of these three ways.
        if any(sign in str(error) for sign in ("numpy.dtype size", "numpy.core", "_ARRAY_API")):
            raise DeviceError(
                f"{module} was built for another numpy than the one that pip has installed.",
                "Run `pip uninstall numpy` in Waypost's environment so that the system's is used, "
                "then `pip install 'opencv-python-headless<4.12' 'numpy<2'`; or run install.sh.",
            ) from error
        raise DeviceError(f"{module} cannot be loaded: {cause(error)}.", fix) from error


def refusal(path: Path, error: OSError, if_absent: str) -> DeviceError:
    """The error for a device file that would not open. ``if_absent`` is a missing one's fix."""
    if isinstance(error, FileNotFoundError):
        return DeviceError(f"{path} does not exist.", if_absent)
    if isinstance(error, PermissionError):
        return DeviceError(f"This user may not open {path}.", _permission_fix(path))
    if error.errno == errno.EBUSY:
        return DeviceError(f"{path} is in use.", "Stop the other program that uses it.")
    return DeviceError(f"Cannot open {path}: {cause(error)}.")


def check_access(path: Path, if_absent: str) -> None:
    """Raise if a device file cannot be opened. Call it before a library that would not say why."""
    try:
        os.close(os.open(path, os.O_RDWR | os.O_NONBLOCK | os.O_NOCTTY))
    except OSError as error:
        raise refusal(path, error, if_absent) from error


def _permission_fix(path: Path) -> str:
    try:
        if group := path.stat().st_gid:
            name = grp.getgrgid(group).gr_name
            return f"Run `sudo usermod -aG {name} USER`, then log in again or restart the service."
    except (OSError, KeyError):
        pass
    return "Run `sudo waypost install` for its udev rules, then reboot."
