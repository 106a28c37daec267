"""Opening a connection to the broker, and saying why one could not be opened."""

import hashlib
import socket
import ssl

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from .._common.errors import WaypostError
from .._common.files import cause, read_bytes
from .settings import MqttSettings

KEEPALIVE = 10
"""Seconds. A broker sends the will of a client that is silent for 1.5 times as long."""
PACKET_LIMIT = 4 << 20
"""Bytes in a packet: four times our largest message, and little of a robot's memory."""


def tls_context(settings: MqttSettings) -> ssl.SSLContext | None:
    if not settings.address[2]:
        return None
    path = settings.ca_file
    try:
        context = ssl.create_default_context(cafile=path)
        if path := settings.cert_file:
            context.load_cert_chain(path, settings.key_file, password="")
    except OSError as error:
        files = (
            f"{path} and {key}"
            if (key := settings.key_file) and path == settings.cert_file
            else path
        )
        raise WaypostError(f"Cannot use the certificate in {files}: {cause(error)}.") from error
    return context


def _client_id(settings: MqttSettings, name: str) -> str:
    """The same at every connection, so that a new one ends the stale one. Whoever knows an id
    can throw its owner off the broker, so it depends on the owner's secret."""
    key = settings.key_file or settings.cert_file
    secret = read_bytes(key, 1 << 20) if key else (settings.password or "").encode()
    salt = f"{settings.prefix}/{name}".encode()
    return f"{name}-{hashlib.pbkdf2_hmac('sha256', secret, salt, 1).hex()[:12]}"


def dial(
    settings: MqttSettings,
    tls: ssl.SSLContext | None,
    name: str,
    will: tuple[str, bytes] | None,
    version_5: bool,
) -> mqtt.Client:
    """Blocks until the socket is open and CONNECT is sent."""
    protocol = mqtt.MQTTv5 if version_5 else mqtt.MQTTv311
    client = mqtt.Client(
        CallbackAPIVersion.VERSION2,
        _client_id(settings, name),
        protocol=protocol,
        reconnect_on_failure=False,
    )
    if settings.username:
        client.username_pw_set(settings.username, settings.password)
    if tls:
        client.tls_set_context(tls)
    if will:
        client.will_set(f"{settings.prefix}/{will[0]}", will[1], qos=1, retain=True)
    properties = None
    if version_5:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.MaximumPacketSize = PACKET_LIMIT
    host, port, _ = settings.address
    try:
        client.connect(host, port, KEEPALIVE, properties=properties)
        if not isinstance(sock := client.socket(), socket.socket):
            raise ConnectionResetError("it hung up")
        # Otherwise the second of two quick messages waits 40 ms for an acknowledgement.
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    except ssl.SSLCertVerificationError as error:
        raise WaypostError(
            f"The broker at {host}:{port} is not trusted: {error.verify_message.rstrip('.')}. "
            "Check `ca_file`, the broker's name and this machine's date."
        ) from error
    except (OSError, ValueError) as error:
        raise WaypostError(f"Cannot reach the broker at {host}:{port}: {cause(error)}.") from error
    return client
