"""``waypost igps``: set up, run and question overhead cameras."""

import argparse
import signal
from functools import partial
from pathlib import Path

from .._common.schema import read_toml
from . import _igps_setup, _igps_watch


def configure(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary, declare in (
        ("run", "run a unit", _declare_run),
        ("snapshot", "save a picture from a unit's camera", _igps_setup.declare_snapshot),
        ("calibrate", "calibrate a unit to the floor", _igps_setup.declare_calibrate),
        ("learn", "take a robot's pattern from a picture", _igps_setup.declare_learn),
        ("units", "list the units that are alive", _igps_watch.declare_units),
        ("where", "ask the units for a robot's position", _igps_watch.declare_where),
        ("track", "log and plot robots' paths across units", _igps_watch.declare_track),
    ):
        declare(commands.add_parser(name, help=summary, description=f"{summary.capitalize()}."))


def _declare_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from .._runtime.serve import serve
    from ..hub._igps.calibration import read_calibration
    from ..hub._igps.settings import UnitConfig
    from ..hub._igps.sources import create_source
    from ..hub._igps.station import Station
    from ..hub._igps.unit import will_of

    config = read_toml(arguments.config, UnitConfig)
    name, calibration = config.unit.id, read_calibration(config.unit.calibration)
    source = create_source(config, arguments.config.parent)
    stop = partial(signal.raise_signal, signal.SIGTERM)
    station = partial(Station, name, calibration, source=source, ended=stop)
    serve(config.mqtt, f"unit-{name}", station, will_of(name))
