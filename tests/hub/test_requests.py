import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import Struct

from support.buildings import Desk
from waypost._common.errors import WaypostError
from waypost._common.ports import Delivery
from waypost._protocol.requests import Answer, Question
from waypost._runtime.requests import UnavailableError
from waypost.daemon._features.portals.transfer import settled
from waypost.sim._campus import start_hub
from waypost.sim._network import Faults


class Word(Struct):
    text: str


ECHO = Question("echo", Word, Word)


def echo(asker, word, blob):
    if word.text == "refuse":
        raise WaypostError("No.")
    if word.text == "later":
        raise UnavailableError("The database is down.")
    return Answer(Word(f"{asker.id}: {word.text[0]}"), blob[::-1])


@pytest.fixture
def desk():
    with Desk() as desk:
        desk.hub.service.requests.serve(ECHO, echo)
        yield desk


def ask(desk, text, blob=b"", asker="robots/r1", question=ECHO):
    return desk.play(settled(desk.requester(asker).ask(question, Word(text), blob)))


def test_an_answer_goes_only_to_the_asker_that_the_topic_names(desk):
    topics = []
    desk.virtual.taps.append(lambda _, message: topics.append(message.topic))
    assert ask(desk, "a", b"\0\n\xff") == Answer(Word("r1: a"), b"\xff\n\0")
    assert topics == ["robots/r1/ask/echo", "hub/answers/robots/r1"]


@pytest.mark.parametrize(
    ("text", "kind", "complaint"),
    [
        ("refuse", WaypostError, "No."),
        ("later", UnavailableError, "database is down"),
        ("", WaypostError, "its log has the cause"),
        ("x" * (1 << 20), WaypostError, "the limit is"),
    ],
    ids=["refused", "deferred", "crashed", "oversized"],
)
def test_a_failure_has_its_reason(desk, text, kind, complaint):
    with pytest.raises(WaypostError, match=complaint) as caught:
        ask(desk, text)
    assert caught.type is kind


def test_some_questions_are_for_operators_only(desk):
    desk.hub.service.requests.serve(ECHO, echo, operators_only=True)
    assert ask(desk, "a", asker="operators/ann").body == Word("ann: a")
    with pytest.raises(WaypostError, match="Only an operator"):
        ask(desk, "a")
    with pytest.raises(WaypostError, match="does not serve 'other'"):
        ask(desk, "a", asker="robots/r2", question=Question("other", Word, Word))


def test_silence_is_told_from_a_missing_broker(desk):
    desk.hub.stop()
    with pytest.raises(UnavailableError, match="No hub answered in 10 s"):
        ask(desk, "a")
    desk.virtual.up = False
    with pytest.raises(UnavailableError, match="no connection to the broker"):
        ask(desk, "a", asker="robots/r2")


def test_hubs_share_the_questions_and_outlast_a_bad_network(desk):
    other = start_hub(desk, "other")
    other.service.requests.serve(ECHO, echo)
    desk.virtual.faults = Faults(loss=0.3, duplication=0.3, reordering=0.3)
    requester = desk.requester("robots/r1")
    asked = {
        letter: requester.ask(ECHO, Word(letter), timeout=120) for letter in "abcdefghijklmnopqrst"
    }
    desk.run(120, lambda: all(each.done() for each in asked.values()))
    assert all(each.result().body.text[-1] == letter for letter, each in asked.items())
    assert all(hub.service.requests.outcomes["answered"] for hub in (desk.hub, other))


def test_a_flood_from_one_asker_is_cut_short_and_others_are_served(desk):
    flooder = desk.virtual.connect("flooder")
    for number in range(3000):
        question = {"version": 1, "id": str(number), "body": {"text": "a"}}
        flooder.publish("robots/r2/ask/echo", json.dumps(question).encode())
    assert ask(desk, "a").body == Word("r1: a")
    outcomes = desk.hub.service.requests.outcomes
    assert (outcomes["answered"], outcomes["dropped"]) == (17, 2000)


def test_a_retained_question_is_not_answered(desk):
    question = b'{"version": 1, "id": "a", "body": {"text": "a"}}'
    desk.virtual.connect("r").publish("robots/r/ask/echo", question, Delivery.RETAINED)
    desk.run(1)
    late = start_hub(desk, "late")
    desk.run(1)
    assert late.service.requests.outcomes == {"dropped": 1}


def test_rubbish_crashes_nothing(caplog):
    keys = ["building", "version", "sha256", "offset", "size", "blob", "draft", "robots", "use"]
    leaves = st.none() | st.integers() | st.text() | st.sampled_from(["a/b", "0" * 64, 1, True])
    values = st.recursive(leaves, lambda inner: st.dictionaries(st.sampled_from(keys), inner))
    subjects = st.sampled_from(["current", "get", "put", "commit", "permit", "list"])
    with Desk() as desk:
        link = desk.virtual.connect("rubbish")

        @given(subjects, values, st.binary())
        def send(subject, body, junk):
            question = json.dumps({"version": 1, "id": "a", "body": body}).encode()
            for payload in (question, junk, question + b"\0" + junk):
                link.publish(f"operators/x/ask/map-{subject}", payload)
                desk.run(0.1)

        send()
        assert desk.hub.service.requests.outcomes["refused"] > 50
    assert not [record for record in caplog.records if record.levelname == "ERROR"]
