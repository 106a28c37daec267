import pytest

from waypost._common.ports import Delivery
from waypost._runtime.dispatch import matches
from waypost._runtime.outbox import Outbox


def drain(outbox):
    return [outbox.take().payload for _ in range(len(outbox))]


def test_a_full_outbox_drops_the_oldest_but_never_a_retained_value():
    outbox = Outbox(max_messages=3, max_bytes=100)
    outbox.add("state", b"kept", Delivery.RETAINED)
    for number in range(10):
        outbox.add("reply", b"%d" % number, Delivery.RELIABLE)
    assert drain(outbox) == [b"kept", b"7", b"8", b"9"]
    for _ in range(3):
        outbox.add("reply", bytes(60), Delivery.RELIABLE)
    assert len(outbox) == 1


def test_unacknowledged_messages_go_again_in_order():
    outbox = Outbox(10, 100)
    for payload in (b"a", b"b", b"c"):
        outbox.add("reply", payload, Delivery.RELIABLE)
    outbox.restart([outbox.take(), outbox.take()])
    assert drain(outbox) == [b"a", b"b", b"c"]


def test_what_was_left_to_the_broker_is_not_sent_again_on_the_next_connection():
    outbox = Outbox(10, 100)
    outbox.add("state", b"ours", Delivery.RETAINED)
    outbox.add("stops/a", b"arrived", Delivery.STORED)
    outbox.add("stops/b", b"lost", Delivery.STORED)
    *_, lost = letters = [outbox.take() for _ in range(3)]
    assert all(letter.retain for letter in letters)
    outbox.restart([lost])
    assert drain(outbox) == [b"ours", b"lost"]


@pytest.mark.parametrize(
    ("pattern", "topic", "expected"),
    [
        ("a/+/c", "a/b/c", True),
        ("a/+", "a/b/c", False),
        ("a/#", "a", True),
        ("a/#", "ab", False),
        ("#", "a/b", True),
        ("a.b", "axb", False),
    ],
)
def test_patterns(pattern, topic, expected):
    assert matches(pattern, topic) is expected
