"""Hub and fleet in Prometheus's text format."""

import time

from ... import __version__
from .console_service import ConsoleService

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_HELP = {
    "hub_info": "The hub's release.",
    "hub_broker_connected": "Whether the hub has a link to the broker.",
    "hub_cpu_seconds_total": "Processor time that the hub has used.",
    "hub_requests_total": "Questions to the hub, by what became of them.",
    "console_viewers": "Open pages.",
    "console_watched_robots": "Robots that are sending heavy layers for this console.",
    "console_commands_total": "Commands from pages, by how they ended.",
    "console_refusals_total": "HTTP requests that were refused, by cause.",
    "robot_online": "Whether the robot is known to be online.",
    "robot_info": "The robot's mode, localisation, map and release.",
    "robot_config_version": "The version of its configuration.",
    "robot_battery_volts": "Its battery's voltage.",
    "robot_battery_charge_ratio": "Its battery's charge, from 0 to 1.",
    "robot_device_ok": "Whether a device works.",
    "robot_pose_age_seconds": "Since its latest pose arrived.",
    "robot_position_uncertainty_meters": "Its position's standard deviation along the worst axis.",
    "robot_events_total": "Its events, by level.",
    "unit_ok": "Whether an overhead unit that is alive reports no problem.",
}
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


def render(service: ConsoleService, refusals: dict[str, int]) -> bytes:
    families: dict[str, list[str]] = {name: [] for name in _HELP}

    def add(name: str, value: float | None, /, **labels: str | None) -> None:
        if value is not None:
            pairs = ",".join(f'{k}="{(v or "").translate(_ESCAPES)}"' for k, v in labels.items())
            braced = f"{{{pairs}}}" if pairs else ""
            families[name].append(f"waypost_{name}{braced} {value + 0}\n")

    add("hub_info", 1, version=__version__)
    add("hub_broker_connected", service.ports.bus.connected)
    add("hub_cpu_seconds_total", round(time.process_time(), 3))
    for outcome, count in hub.requests.outcomes.items() if (hub := service.hub()) else ():
        add("hub_requests_total", count, outcome=outcome)
    add("console_viewers", len(service.viewers))
    add("console_watched_robots", len(service.leases.held))
    for (op, status), count in service.relay.outcomes.items():
        add("console_commands_total", count, op=op, status=status)
    for cause, count in refusals.items():
        add("console_refusals_total", count, cause=cause)
    for robot, record in service.fleet.records.items():
        online = bool(service.fleet.view(robot).online)
        add("robot_online", online, robot=robot)
        # A scraper would record an absent robot's last readings as new ones.
        if online and (state := record.state):
            doing = {"mode": state.mode, "localization": state.localization}
            where = {"building": state.building, "map": state.map}
            add("robot_info", 1, robot=robot, **doing, **where, version=state.version)
            add("robot_config_version", state.config_version, robot=robot)
            if state.battery:
                add("robot_battery_volts", state.battery.volts, robot=robot)
                add("robot_battery_charge_ratio", state.battery.charge, robot=robot)
            for device, health in state.devices.items():
                add("robot_device_ok", health.ok, robot=robot, device=device)
        if record.posed is not None:
            add(
                "robot_pose_age_seconds",
                round(service.ports.clock() - record.posed, 3),
                robot=robot,
            )
            add("robot_position_uncertainty_meters", record.spread if online else None, robot=robot)
        for level in ("info", "warning", "alarm"):
            add("robot_events_total", record.levels[level], robot=robot, level=level)
    for unit, registration in service.fleet.directory.units.items():
        add("unit_ok", registration.problem is None, unit=unit)
    return "".join(_family(name, lines) for name, lines in families.items() if lines).encode()


def _family(name: str, lines: list[str]) -> str:
    kind = "counter" if name.endswith("_total") else "gauge"
    return f"# HELP waypost_{name} {_HELP[name]}\n# TYPE waypost_{name} {kind}\n{''.join(lines)}"
