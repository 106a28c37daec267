"""Watching a scenario in the terminal and in a browser."""

from __future__ import annotations

import argparse
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from .._common.schema import convert
from .._common.timing import Periodic
from .._protocol.robot import Event
from ..hub._config import ConsoleSettings
from ..sim._live import LiveNetwork
from ..sim._site import Site
from ..sim._watched import WatchedSite
from ._common import printable

_STYLES = {"info": "dim", "warning": "yellow", "alarm": "red"}


@contextmanager
def watched_site(arguments: argparse.Namespace, speed: float) -> Iterator[tuple[Site, Progress]]:
    terminal = Console(stderr=arguments.json, markup=False, highlight=False, soft_wrap=True)
    settings = convert({"port": arguments.console_port}, ConsoleSettings, "--console-port")
    with (
        LiveNetwork(speed, arguments.port) as network,
        (site := WatchedSite(arguments.seed, network)),
    ):
        url = site.open_console(settings)
        terminal.print(f"Console: {url}", style="bold cyan")
        terminal.print(f"Broker:  {network.settings.broker}")
        site.narrator = lambda text: terminal.print(f"{site.time:6.1f} s  {text}", style="bold")
        with Live(
            console=terminal, auto_refresh=False, transient=True, redirect_stdout=not arguments.json
        ) as live:
            progress = Progress(site, live, url)
            with _interrupts_between(progress.tick) as network.each_tick:
                yield site, progress


@contextmanager
def _interrupts_between(tick: Callable[[], None]) -> Iterator[Callable[[], None]]:
    """Ctrl-C is raised from the tick, and not from the midst of a robot or of the broker."""
    pressed: list[bool] = []

    def press(*_: object) -> None:
        pressed.append(True)
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def checked() -> None:
        if pressed:
            raise KeyboardInterrupt
        tick()

    if threading.current_thread() is not threading.main_thread():
        yield tick
        return
    before = signal.signal(signal.SIGINT, press)
    try:
        yield checked
    finally:
        signal.signal(signal.SIGINT, before)


class Progress:
    """Prints the robots' events as they come, above a table of their states."""

    def __init__(self, site: Site, live: Live, url: str) -> None:
        self._site, self._live, self._url = site, live, url
        self._told: dict[str, Event] = {}
        self._timer = Periodic(0.5 if live.console.is_terminal else 5)

    def invite(self) -> None:
        self._site.say("The robots are yours: choose one, then a spot on the map.")
        self._live.console.print(f"The console stays at {self._url} until Ctrl-C.", style="cyan")

    def tick(self) -> None:
        site, console = self._site, self._live.console
        if not self._timer.due(site.time):
            return
        table = Table("robot", "mode", "localisation", "map", "position", "driven", box=None)
        for name, view in site.operator.robots.items():
            told = next((i for i, e in enumerate(view.events) if e is self._told.get(name)), -1)
            for event in view.events[told + 1 :]:
                if (event.kind, event.level) != ("device", "info"):
                    text = f"{'':10}{name}: {printable(event.text)}"
                    console.print(text, style=_STYLES[event.level])
                self._told[name] = event
            row = [name, *(view.state.get(key) or "-" for key in ("mode", "localization", "map"))]
            row.append(f"({view.pose.x:.2f}, {view.pose.y:.2f})" if view.pose else "-")
            row.append(f"{site.robots[name].body.travelled:.1f} m" if name in site.robots else "-")
            table.add_row(*row)
            if not console.is_terminal:
                console.print(f"{site.time:6.1f} s  {'  '.join(row)}")
        # The address would otherwise scroll away under the events.
        footer = Text(f" Console: {self._url}", "cyan")
        self._live.update(Group(table, footer) if console.is_terminal else "", refresh=True)
