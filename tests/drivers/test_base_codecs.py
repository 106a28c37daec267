"""The vectors are from vendors' documents and published logs, or worked out from them by hand."""

import pytest

from waypost._common.errors import WaypostError
from waypost.drivers import _arduino, _create2, _kobuki, _roboclaw
from waypost.drivers._counters import DeviceClock, WheelCounter
from waypost.ext._wire import kobuki_frames

hexed = bytes.fromhex

KOBUKI_FEEDBACK = hexed(
    "AA 55 4D 01 0F AC 10 02 00 00 FE FF 05 00 EC 14 00 00 A0 00 03 03 00 00 00 04 07 D8 DC DC 05"
    "00 00 00 05 06 6A 06 44 07 72 06 06 02 03 04 0D 0E 07 06 0A 00 EC FF B2 06 0C 00 EE FF B3 06"
    "10 10 00 00 FF 0F FF 0F FF 0F FF 0F 00 00 00 00 00 00 23"
)


@pytest.mark.parametrize(
    ("v", "w", "tail"),
    [
        (0, 0, "00 00 00 00 03"),
        (0.2, 0, "C8 00 00 00 CB"),
        (-0.2, 0, "38 FF 00 00 C4"),
        (0, 1, "73 00 01 00 71"),
        (0, -1, "8D FF 01 00 70"),
        (0.2, 1, "3B 01 C8 00 F1"),
        (0.2, -1, "3B 01 38 FF FE"),
        (-0.2, 1, "C5 FE 38 FF FF"),
        (0.2, 0.001, "C8 00 FF 7F 4B"),
    ],
)
def test_kobuki_commands(v, w, tail):
    assert _kobuki.encode_speeds(v - 0.115 * w, v + 0.115 * w) == hexed("AA 55 06 01 04" + tail)


def test_kobuki_feedback():
    assert _kobuki.KobukiCodec().feed(KOBUKI_FEEDBACK) == [(4268, 2, 0, 0, 65534, 5, 160, -9000)]


def test_kobuki_prototype_frame_has_a_good_checksum_but_no_lengths():
    frame = hexed(
        "AA 55 36 01 20 A8 00 00 00 FD 32 DE 3C 00 00 00 16 A5 03 00 00 00 04 2F 24 FE FF 88 88 88"
        "05 6A 06 44 07 72 06 06 00 00 10 48 00 FF 0F FF 0F FF 0F FF 0F F2 0F 00 00 00 00 59"
    )
    assert [payload for payload, _ in kobuki_frames(frame)[0]] == [frame[3:-1]]
    assert _kobuki.KobukiCodec().feed(frame) == []


def test_kobuki_frame_is_found_inside_a_false_one_whose_checksum_passes():
    payload = b"\x01\xf0" + KOBUKI_FEEDBACK
    check = len(payload)
    for byte in payload:
        check ^= byte
    false = b"\xaa\x55" + bytes([len(payload)]) + payload + bytes([check])
    assert [frame.left for frame in _kobuki.KobukiCodec().feed(false)] == [65534]


@pytest.mark.parametrize(
    ("left", "right", "wire"),
    [
        (0, 0, "91 00 00 00 00"),
        (0.2, 0.2, "91 00 C8 00 C8"),
        (-0.1, 0.1, "91 00 64 FF 9C"),
        (-9, 0.005, "91 00 1D FE 0C"),
    ],
)
def test_create2_commands(left, right, wire):
    assert _create2.encode_speeds(left, right) == hexed(wire)


def test_create2_stream_of_the_specification():
    codec = _create2.StreamCodec({29: "H", 13: "B"})
    assert codec.request == hexed("94 02 1D 0D")
    assert codec.feed(hexed("13 05 1D 02 19 0D 00 A3")) == [{29: 537, 13: 0}]


def test_create2_stream():
    values = {7: 2, 9: 0, 10: 0, 11: 0, 12: 0, 22: 15800, 23: -350, 35: 2, 43: 32760, 44: -5}
    codec = _create2.StreamCodec({name: _create2.PACKETS.get(name, "h") for name in values})
    assert codec.request == hexed("94 0A 07 09 0A 0B 0C 16 17 23 2B 2C")
    frame = "13 18 07 02 09 00 0A 00 0B 00 0C 00 16 3D B8 17 FE A2 23 02 2B 7F F8 2C FF FB F3"
    assert codec.feed(hexed(frame)) == [values]


@pytest.mark.parametrize(
    ("command", "wire"),
    [
        ((_roboclaw.SET_TIMEOUT, "B", 5), "80 0E 05 48 F0"),
        ((_roboclaw.DUTY, "hh", 0, 0), "80 22 00 00 00 00 98 17"),
        ((_roboclaw.SPEED, "ii", 0, 0), "80 25 00 00 00 00 00 00 00 00 34 04"),
        ((_roboclaw.SPEED, "ii", 1000, -1000), "80 25 00 00 03 E8 FF FF FC 18 82 90"),
    ],
)
def test_roboclaw_writes(command, wire):
    request, parse = _roboclaw.write(0x80, *command)
    assert (request, parse(b"\xff"), parse(b"\x00"), parse(b"")) == (hexed(wire), (), None, None)


@pytest.mark.parametrize(
    ("command", "wire", "reply", "values"),
    [
        ((_roboclaw.GET_TIMEOUT, "B"), "80 0F", "05 7B C1", (5,)),
        ((_roboclaw.ENCODERS, "ii"), "80 4E", "00 01 E2 40 FF FF FF FE E8 05", (123456, -2)),
        ((_roboclaw.BATTERY, "H"), "80 18", "00 7C 88 E1", (124,)),
        ((_roboclaw.STATUS, "I", "2x"), "80 5A", "00 00 00 01 97 9D", (1,)),
    ],
)
def test_roboclaw_reads(command, wire, reply, values):
    (request, parse), reply = _roboclaw.read(0x80, *command), hexed(reply)
    assert request == hexed(wire)
    assert parse(reply) == parse(b"\xff" + reply) == values
    for at in range(len(reply)):
        assert parse(reply[:at]) is None
        assert parse(reply[:at] + bytes([reply[at] ^ 0x10]) + reply[at + 1 :]) is None


def test_roboclaw_status():
    assert "emergency stop" in _roboclaw.diagnose(1).problem
    assert _roboclaw.diagnose(0) is _roboclaw.diagnose(0x10000) is None


def test_arduino():
    assert _arduino.encode_speeds(20, -20) == hexed("6D 20 32 30 20 2D 32 30 0D")
    assert _arduino.encode_speeds(10**6, 0) == b"m 32767 0\r"
    assert _arduino.encode_gains((30, 20, 0, 100)) == b"u 30:20:0:100\r"
    assert _arduino.parse_counts(hexed("31 32 33 20 2D 34 35 0D 0A")) == (123, -45)
    assert _arduino.parse_counts(b"OK\r\n1 2\r\n") == (1, 2)
    for reply in (b"OK\r\n", b"12 3", b"1x3 45\r\n", b"Invalid Command\r\n"):
        assert _arduino.parse_counts(reply) is None
    with pytest.raises(WaypostError, match="15 characters"):
        _arduino.encode_gains((3000, 2000, 1000, 100))


def lefts(counts):
    counter = WheelCounter(16, 0.001, 0.5)
    travels = [counter.add(i * 0.05, count, 0) for i, count in enumerate(counts)]
    return [travel and round(travel.left * 1000) for travel in travels]


def test_counts_wrap_both_ways():
    assert lefts([65530, 4, 65520]) == [0, 10, -10]


def test_a_wild_count_is_skipped_and_a_reset_is_not_travel():
    assert lefts([1000, 1010, 9000, 1030]) == [0, 10, None, 30]
    assert lefts([110, 120, 0, 10, 20]) == [0, 10, None, 20, 30]


def test_a_controller_that_was_reset_during_a_silence_has_not_gone_back():
    counter = WheelCounter(32, 0.001, 1.0, from_zero=True)
    counter.add(0.0, 1500, 1400)
    assert counter.add(2.0, 1600, 1500).left == pytest.approx(0.1)
    assert counter.add(4.0, 2, 0).left == pytest.approx(0.102)


def test_a_device_clock_that_stalled_does_not_make_messages_old_for_good():
    clock = DeviceClock(16)
    clock.stamp(0, 7.0)
    lags = [(now := 7.8 + i * 0.05) - clock.stamp(i * 50, now) for i in range(1, 41)]
    assert lags[-1] < 0.1


def test_device_clock_takes_out_the_wait_in_the_buffer():
    clock, errors = DeviceClock(16), []
    for i in range(300):
        measured = 7 + i * 0.02
        stamp = clock.stamp((65000 + i * 20) % 65536, measured + 0.001 + (i * 7 + 5) % 10 * 0.005)
        errors.append(stamp - measured)
    assert min(errors) > 0
    assert max(errors[10:]) < 0.002
    assert clock.stamp(3, 100.0) == 100.0
