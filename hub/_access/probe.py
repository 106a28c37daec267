"""Asks the running broker which lists it has, by logging in with a throwaway certificate."""

import contextlib
import ssl
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from .authority import Authority
from .record import SiteRecord
from .rules import PROBE

_TIMEOUT = 10.0
"""Seconds for one connection: Mosquitto answers nothing while it writes to a slow card."""


def has_lists(record: SiteRecord, authority: Authority, topic: str) -> bool:
    """Whether the access list that grants ``topic`` is in force, and the latest revocations."""
    if _publish(record, authority, [topic, f"{topic}/forbidden"]) != [True, False]:
        return False
    serials = {former.serial for former in record.leaving.values() if former.serial}
    return not any(_publish(record, authority, [topic], int(each, 16)) for each in serials)


def _publish(
    record: SiteRecord, authority: Authority, topics: Iterable[str], serial: int | None = None
) -> list[bool]:
    """For each topic, whether the broker took a message. Empty if it refused the certificate."""
    tls = ssl.create_default_context(cadata=authority.own().certificate.decode())
    tls.check_hostname = False  # It is reached on this machine, not by the name that members use.
    issued = authority.for_client(PROBE, serial)
    with tempfile.TemporaryDirectory() as folder:
        (pem := Path(folder, "probe.pem")).write_bytes(issued.certificate + issued.key)
        tls.load_cert_chain(pem)
    taken: list[bool] = []
    client = mqtt.Client(CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
    client.tls_set_context(tls)
    client.on_publish = lambda _, __, ___, code, ____: taken.append(not code.is_failure)
    host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(record.bind, record.bind)
    deadline = time.monotonic() + _TIMEOUT
    with contextlib.suppress(OSError):
        client.connect(host, record.port, int(_TIMEOUT))
        sent = [client.publish(topic, qos=1) for topic in topics]
        while len(taken) < len(sent) and time.monotonic() < deadline:
            if client.loop(0.1) != mqtt.MQTT_ERR_SUCCESS:
                break
        client.disconnect()
    return taken
