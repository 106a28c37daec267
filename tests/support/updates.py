"""A simulated robot that takes updates, and an operator who sends them."""

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from waypost._protocol.topic import encode
from waypost._protocol.updates import Parcel
from waypost.daemon._features.updates.sender import Change, UpdateSender
from waypost.daemon._features.updates.signing import public_key
from waypost.sim._updatable import add_updatable_robot

from .room import START, Wire, room

KEY, OTHER = (Ed25519PrivateKey.from_private_bytes(bytes([n] * 32)) for n in (1, 2))
SLOW = {"robot": {"max_speed": 0.2}}
NEEDS_RESTART = {"robot": {"radius": 0.2}}
UPDATES = {"trusted_keys": [public_key(KEY)], "probation": 6}


class Bench:
    def __init__(self, site, updates=UPDATES, **tables):
        site.build(room().grid)
        self.site, self.wire = site, Wire(site)
        self.node = add_updatable_robot(site, "robot", START, {"updates": updates} | tables)
        self.sender = site.add_service("courier", UpdateSender).service
        site.run(0.5)

    config = property(lambda self: self.node.robot.config)
    status = property(lambda self: self.sender.statuses["robot"])

    def send(self, tables, kind="patch", key=KEY, keys=()):
        return self.sender.send("robot", [Change(key, kind, tables, keys)])

    def outcome(self, signed):
        assert self.site.run(40, lambda: self.sender.outcome("robot", signed))
        return self.sender.outcome("robot", signed)

    def push(self, *change, **more):
        return self.outcome(self.send(*change, **more))

    def inject(self, signed):
        self.wire.send(encode(Parcel(1, [signed])), topic="config/set", seconds=1)
        return self.status.outcomes[-1]

    def power_cut(self):
        self.node.kill()
        self.node.start()
        self.site.run(0.5)
