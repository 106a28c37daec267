"""A plain MQTT client that finds out what a broker lets it do, without waiting on a clock."""

import paho.mqtt.client as mqtt

from .waiting import wait_for


class Visitor:
    """Use in a ``with``. It connects once; ``admitted`` says how that went."""

    def __init__(self, port, username=None, password=None, tls=None):
        self.heard, self.admitted, self.dropped, self._answers = {}, None, False, {}
        self._paho = paho = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5, reconnect_on_failure=False
        )
        paho.on_connect = lambda _, __, ___, code, ____: setattr(self, "admitted", code == 0)
        paho.on_disconnect = lambda *_: setattr(self, "dropped", True)
        paho.on_message = lambda _, __, message: self.heard.update({message.topic: message.payload})
        paho.on_publish = paho.on_subscribe = lambda _, __, mid, code, ___: self._answers.update(
            {mid: code}
        )
        if username:
            paho.username_pw_set(username, password)
        if tls:
            paho.tls_set(**tls)
        try:
            paho.connect("127.0.0.1", port)
        except OSError:
            return
        paho.loop_start()
        wait_for(lambda: self.admitted is not None or self.dropped)

    @classmethod
    def member(cls, login):
        files = {"ca_certs": login.ca_file, "certfile": login.cert_file, "keyfile": login.key_file}
        return cls(login.address[1], login.username, login.password, files)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._paho.disconnect()
        self._paho.loop_stop()

    def write(self, topic, payload=b"x", retain=False):
        """Whether the broker took it."""
        answer = self._answer(self._paho.publish(topic, payload, 1, retain).mid)
        return answer is not None and not answer.is_failure

    def read(self, pattern):
        """Subscribes, and returns all that it has heard, with the retained messages."""
        assert self._answer(self._paho.subscribe(pattern)[1])
        self.settle()
        return self.heard

    def settle(self):
        """The broker deals with a connection in order, so it is through with all before this."""
        assert self._answer(self._paho.subscribe("nothing")[1])

    def _answer(self, mid):
        wait_for(lambda: mid in self._answers or self.dropped)
        return self._answers.get(mid)
