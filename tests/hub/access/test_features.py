"""Every feature's messages pass the real access list, and a hub behind it keeps maps private."""

from contextlib import ExitStack

import pytest

from support.buildings import noisy_building
from support.closed_site import ClosedBroker
from support.traffic import OPENINGS, Traffic
from waypost._common.errors import WaypostError
from waypost._maps.blob import Blob
from waypost._runtime.requests import Requester
from waypost.daemon._features.portals.transfer import Transfers
from waypost.hub._config import HubConfig, HubSettings
from waypost.hub._hub import Hub

pytestmark = pytest.mark.realtime


def run_until(hosts, condition):
    def turn():
        for host in others:
            host.loop.call_soon(host.loop.stop)
            host.loop.run_forever()
        return condition()

    first, *others = hosts.values()
    return first.wait(turn, 90)


@pytest.mark.parametrize("scenario", OPENINGS)
def test_all_that_is_said_in_a_scenario_gets_through(tmp_path, scenario):
    with Traffic(scenario) as traffic:
        traffic.open()
    flows, heard = traffic.flows, set()
    assert any(topic == OPENINGS[scenario] for _, topic, _ in flows)
    assert scenario == "roads" or any("/watch/" in topic for _, topic, _ in flows)

    with ExitStack() as stack:
        broker = stack.enter_context(ClosedBroker(tmp_path, traffic.roles))
        hosts = {name: stack.enter_context(broker.host(name)) for name in traffic.roles}
        for name, pattern, share in traffic.subscriptions:
            hosts[name].bus.subscribe(
                pattern, lambda m, me=name: heard.add((m.payload.decode(), m.topic, me)), share
            )
        # The broker deals with a connection in order, so the second round finds all subscribed.
        for _ in range(2):
            for host in hosts.values():
                host.bus.publish("nothing", b"")
            for name, topic in traffic.payloads:
                hosts[name].bus.publish(topic, name.encode())
            assert run_until(hosts, lambda: all(host.bus.flushed for host in hosts.values()))
        assert run_until(hosts, lambda: flows <= heard), flows - heard


def test_a_robot_gets_no_map_of_a_building_that_it_is_not_registered_for(tmp_path, caplog):
    members = {"hub": "hub", "ann": "operator", "r1": "robot", "r2": "robot"}
    draft, bundles = noisy_building(60)
    with ExitStack() as stack:
        broker = stack.enter_context(ClosedBroker(tmp_path, members))
        hosts = {name: stack.enter_context(broker.host(name)) for name in members}
        config = HubConfig(hub=HubSettings(database="hub.sqlite"))
        stack.callback(Hub(config, hosts["hub"].ports, tmp_path).close)

        def do(login, asker, job, patience=90):
            requester, outcome = Requester(hosts[login].ports, asker), []
            task = job(Transfers(requester, hosts[login].ports.clock, patience))

            def step():
                requester.tick()
                try:
                    next(task)
                except (StopIteration, WaypostError) as end:
                    outcome.append(getattr(end, "value", str(end)))
                return outcome

            assert run_until(hosts, step)
            return outcome[0]

        def fetch(transfers):
            return transfers.download(draft.code, Blob.of(bundles["hall"]))

        overheard = []
        do("ann", "operators/ann", lambda t: t.push(draft, bundles.values(), robots=["r1"]))
        hosts["r2"].bus.subscribe("#", overheard.append)
        assert "not registered" in do("r2", "robots/r2", fetch)
        assert "not registered" in do("r2", "robots/r2", lambda t: t.current(draft.code))
        assert do("r1", "robots/r1", fetch) == bundles["hall"]
        for other in ("robots/r1", "operators/ann", "operators/r2"):
            assert "No hub answered" in do("r2", other, fetch, patience=0.3)
        refused = "refuses messages on waypost/v1/robots/r1/ask/"
        assert run_until(hosts, lambda: refused in caplog.text)
        assert overheard
        assert all("robots/r2" in message.topic for message in overheard)
