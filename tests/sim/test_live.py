import pytest

from support.waiting import PATIENCE, wait_for
from waypost._common.ports import Delivery
from waypost.sim._live import LiveNetwork


@pytest.mark.realtime
def test_clients_can_join_while_others_subscribe_and_publish():
    heard = set()
    with LiveNetwork() as network:
        links = []
        for number in range(12):
            links.append(link := network.connect(f"client{number}", None))
            for topic in range(5):
                link.publish(f"{number}/{topic}", b"1", Delivery.RETAINED)
                link.subscribe(f"+/{topic}", lambda m, me=number: heard.add((me, m.topic)))
                link.subscribe(f"{number}/{topic}/none", heard.add)
        wait_for(lambda: network.advance(0) or len(heard) == 12 * 12 * 5, what=lambda: len(heard))
        for link in links:
            link.close()


@pytest.mark.realtime
def test_a_site_that_is_behind_the_clock_leaves_the_broker_no_backlog(monkeypatch):
    monkeypatch.setattr("waypost.sim._live._LONGEST_CATCH_UP", PATIENCE)
    heard = []
    with LiveNetwork(speed=1e6) as network:
        link = network.connect("client", None)
        link.subscribe("topic", heard.append)
        for tick in range(14):
            for _ in range(50):
                link.publish("topic", b"1")
            network.advance(tick * 0.05)
        assert len(heard) == 14 * 50
        link.close()
