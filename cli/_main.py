"""The entry point. A subcommand's module is imported only when it is called.

The module for ``waypost NAME`` is ``_NAME.py``. Its ``configure(parser)`` declares the arguments
and sets ``run``: a function of the parsed arguments that returns the exit code, or None for 0.
"""

import argparse
import importlib
import io
import os
import re
import sys
from collections.abc import Sequence
from typing import Any

from .. import __version__
from .._common.errors import WaypostError

_COMMANDS = {
    "demo": "watch a simulated scenario",
    "run": "run the robot's daemon",
    "sim": "run the daemon on a simulated robot",
    "doctor": "check a robot's devices and broker",
    "install": "install the daemon as a systemd service",
    "halt": "stop the motor base, without the daemon",
    "calibrate": "calibrate a camera from chessboard pictures",
    "goto": "send a robot to a position or place",
    "stop": "stop a robot, or release it",
    "status": "show what robots are doing",
    "forget": "take a retired robot off the list",
    "teleop": "drive a robot from the keyboard",
    "schema": "print the JSON Schema of a message",
    "replay": "localise a recorded log",
    "map": "inspect maps, and exchange them with the hub",
    "tag": "print and read tags",
    "hub": "run the site's services",
    "igps": "set up and run overhead cameras",
    "roads": "import roads and reference pictures",
    "config": "change robots' configuration over the air",
    "site": "set up a broker that is closed to strangers",
}

_EXTRAS = {
    "vision": ("cv2", "pyzbar", "segno", "zxingcpp"),
    "tools": ("matplotlib", "rosbags"),
    "hub": ("aiohttp", "osmium", "psycopg", "pyproj", "sqlalchemy"),
    "demo": ("amqtt",),
}


class _Parser(argparse.ArgumentParser):
    """Takes no abbreviations, so that a new option can never break a script."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # Lets `--start -1.5,2,0` through; argparse would take the value for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")


def main(argv: Sequence[str] | None = None) -> int:
    # Our matrices are tiny: a pool of BLAS threads would only cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # A name that the terminal cannot show.
    try:
        arguments = _parse(list(sys.argv[1:] if argv is None else argv))
        return int(arguments.run(arguments) or 0)
    except WaypostError as error:
        return _fail(str(error))
    except ModuleNotFoundError as error:
        library = (error.name or "").partition(".")[0]
        for extra, libraries in _EXTRAS.items():
            if library in libraries:
                return _fail(f"This needs {library}: install Waypost with its `{extra}` extra.")
        raise
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else f"{error}.")
    except UnicodeEncodeError as error:
        return _fail(f"{error.object[:80]!a} is not valid {error.encoding} text.")
    except KeyboardInterrupt:
        return 130


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = _Parser(prog="waypost", description="Navigation for small mobile robots.")
    parser.add_argument("--version", action="version", version=f"waypost {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=description)
        if argv[:1] == [name]:
            importlib.import_module(f"._{name}", __package__).configure(command)
    return parser.parse_args(argv or ["--help"])


def _fail(reason: str) -> int:
    print(reason, file=sys.stderr)
    return 1
