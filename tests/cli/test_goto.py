import json

import pytest

from support.mosquitto import Client, Mosquitto
from support.process import Process

pytestmark = pytest.mark.realtime


@pytest.mark.parametrize("more", [{"code": "no_route"}, {}], ids=["today", "0.1.0"])
def test_json_has_the_code_of_the_reply(tmp_path, more):
    def answer(op, status, **fields):
        command = robot.until(lambda: next((c for c in robot.heard("cmd") if c["op"] == op), None))
        reply = {"id": command["id"], "status": status, "clock": {"boot": "b", "time": 1}}
        robot.publish("robots/robot/reply", json.dumps(reply | fields))

    with Mosquitto(tmp_path) as broker, Client(broker) as robot:
        robot.publish("robots/robot/online", "true", retain=True)
        with Process("goto", 1, 2, "--robot", "robot", "--broker", broker.url, "--json") as goto:
            answer("ping", "done")
            answer("goto", "failed", reason="No way.", **more)
            assert goto.wait(60) == 1
            (document,) = [json.loads(line) for line in goto.output.splitlines() if line[0] == "{"]
    assert (document["reason"], document["code"]) == ("No way.", more.get("code"))
