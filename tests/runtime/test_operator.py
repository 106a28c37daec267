"""The code with which an order ends, and that of a question that gets no answer."""

import json

import pytest

from waypost._common.ports import Delivery
from waypost._protocol.requests import PROTOCOL, Envelope, Question, seal, unseal
from waypost._runtime.requests import Requester
from waypost.sim._site import Site


@pytest.fixture
def site():
    with Site() as site:
        site.peer = site.network.connect("peer")
        site.peer.publish("robots/r/online", b"true", Delivery.RETAINED)
        site.run(0.2)
        yield site


def reply(site, order, status, boot="first", **more):
    message = {"id": order.id, "status": status, "clock": {"boot": boot, "time": 1}} | more
    site.peer.publish("robots/r/reply", json.dumps(message).encode())
    site.run(0.2)


@pytest.mark.parametrize("more", [{"code": "blocked"}, {"code": "of_a_later_release"}, {}])
def test_an_order_has_the_code_of_its_reply_if_that_has_one(site, more):
    reply(site, order := site.operator.send("r", "goto", x=1, y=1), "failed", reason="No.", **more)
    assert (order.status, order.reason, order.code) == ("failed", "No.", more.get("code"))


def test_an_order_that_a_restart_cut_short_says_so(site):
    reply(site, order := site.operator.send("r", "goto", x=1, y=1), "accepted")
    reply(site, site.operator.send("r", "ping"), "done", boot="second")
    site.run(3)
    assert (order.status, order.code) == ("failed", "restarted")


def test_an_order_for_a_robot_that_is_forgotten_says_so(site):
    order = site.operator.send("r", "goto", x=1, y=1)
    site.peer.publish("robots/r/online", b"", Delivery.RETAINED)
    site.run(0.2)
    assert (order.status, order.code) == ("failed", "forgotten")


def test_a_refusal_by_the_hub_is_told_from_its_silence(site):
    def refuse(message):
        refusal = Envelope(PROTOCOL, unseal(message.payload)[0].id, error="No.")
        site.peer.publish("hub/answers/robots/r", seal(refusal))

    site.peer.subscribe("robots/r/ask/heard", refuse)
    ask = site.add_service("r", lambda ports: Requester(ports, "robots/r")).service.ask
    asked = [ask(Question(name, int, int), 1, timeout=1) for name in ("heard", "unheard")]
    site.run(2)
    assert [each.exception(0).code for each in asked] == ["hub_refused", "hub_unavailable"]
