"""Every codec, fed split, damaged and random bytes."""

import random
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.emulated import make_body
from waypost._common.geometry import Twist
from waypost.drivers import GpsFix, Sweep, _arduino, _hokuyo, _roboclaw, _rplidar
from waypost.drivers._create2 import StreamCodec
from waypost.drivers._kobuki import KobukiCodec
from waypost.drivers._ld19 import Ld19Codec
from waypost.drivers._nmea import NmeaCodec
from waypost.sim._emulators.bench import EMULATORS, damage

URG = _hokuyo.Geometry(5600, 1024, 44, 725, 384, 600)
# Each codec, what sets its device streaming, and the most that it may hold on to.
STREAMS = {
    "kobuki": (KobukiCodec, b"", 259),
    "create2": (StreamCodec, b"\x80" + StreamCodec().request, 32),
    "rplidar": (_rplidar.RplidarCodec, _rplidar.SCAN, 30),
    "ld19": (Ld19Codec, b"", 47),
    "hokuyo": (lambda: _hokuyo.ScipCodec(URG), b"SCIP2.0\n" + URG.stream_request, 16384),
    "nmea": (NmeaCodec, b"", 160),
}
each_stream = pytest.mark.parametrize("kind", STREAMS)
seeds = st.integers(0, 2**32)


@cache
def recording(kind):
    body = make_body()
    device = EMULATORS[kind](body)
    device.rate = 20
    device.hear(STREAMS[kind][1])
    body.command(Twist(0.2, 0.5))
    return b"".join(body.world.step(0.01) or device.speak() for _ in range(90))


def decode(kind, chunks):
    """What comes out, without the times."""
    make, _, limit = STREAMS[kind]
    codec, found = make(), []
    for now, chunk in enumerate(chunks):
        timed = kind not in ("kobuki", "create2")
        found += codec.feed(chunk, now * 0.01) if timed else codec.feed(chunk)
        assert len(getattr(codec, "turns", codec).pending) <= limit
    return [content(item) for item in found]


def content(item):
    if isinstance(item, Sweep):
        assert 16 <= len(item.angles) == len(item.ranges) <= 4096
        assert np.isfinite(item.angles).all()
        assert not (item.ranges <= 0).any()
        return list(zip(item.angles.tolist(), np.nan_to_num(item.ranges).tolist(), strict=True))
    return (item.latitude, item.longitude) if isinstance(item, GpsFix) else item


def split(data, chance, longest):
    at = 0
    while at < len(data):
        yield data[at : (at := at + chance.randint(1, longest))]


@cache
def clean(kind):
    return decode(kind, split(recording(kind), random.Random(0), 100))


@each_stream
@settings(max_examples=15)
@given(seed=seeds, longest=st.sampled_from([3, 50, 1000]))
def test_it_does_not_matter_where_a_stream_is_split(kind, seed, longest):
    assert len(clean(kind)) >= 5
    assert decode(kind, split(recording(kind), random.Random(seed), longest)) == clean(kind)


@each_stream
@settings(max_examples=40)
@given(seed=seeds, fault=st.sampled_from(["change", "lose", "add"]))
def test_one_bad_byte_costs_only_its_frame(kind, seed, fault):
    data, chance = recording(kind), random.Random(seed)
    at = chance.randrange(len(data))
    wrong = bytes([data[at] ^ chance.randrange(1, 256)])
    middle = {"change": wrong, "lose": b"", "add": wrong + data[at : at + 1]}[fault]
    found, wanted = (
        decode(kind, split(data[:at] + middle + data[at + 1 :], chance, 300)),
        clean(kind),
    )
    if kind in ("ld19", "rplidar"):
        # A frame is 12 rays of an LD19. An RPLIDAR's samples have no checksum: one may be wrong.
        found, wanted = (
            {(round(a % np.float32(2 * np.pi), 3), r) for sweep in sweeps for a, r in sweep if r}
            for sweeps in (found, wanted)
        )
        assert len(found - wanted) <= (2 if kind == "rplidar" else 0)
        assert len(wanted - found) <= 12
    else:
        assert all(item in wanted for item in found)
        # A false length near the end leaves a Kobuki's last three frames waiting for more bytes.
        assert len(found) >= len(wanted) - (4 if kind == "kobuki" and at > len(data) - 330 else 1)


@each_stream
@settings(max_examples=15)
@given(seed=seeds, junk=st.binary(max_size=8), share=st.sampled_from([0.01, 0.2, 1.0]))
def test_it_recovers_from_any_rubbish(kind, seed, junk, share):
    data, chance = recording(kind), random.Random(seed)
    rubbish = damage(data[:4000], share, chance) + chance.randbytes(20000) + junk * 3000
    found = decode(kind, split(rubbish + data, chance, 700))
    assert len(found) >= len(clean(kind)) - 2
    if kind in ("ld19", "rplidar"):
        assert len(found[-1]) == len(clean(kind)[-1])
    else:
        assert found[-1] == clean(kind)[-1]


@pytest.mark.parametrize("kind", ["rplidar", "ld19"])
def test_a_lidar_that_has_stopped_turning_gives_no_sweeps(kind):
    frame = recording(kind)[470 : 475 if kind == "rplidar" else 517]
    assert decode(kind, [frame * 500] * 20) == []


@given(seed=seeds, tail=st.binary(max_size=40))
def test_replies_are_not_found_in_rubbish(seed, tail):
    rubbish = random.Random(seed).randbytes(200) + tail + b"\x01"
    for parse in (
        _arduino.parse_counts,
        _arduino.parse_ok,
        _roboclaw.read(0x80, _roboclaw.ENCODERS, "ii").parse,
        _rplidar.reply_to(0x04, 20),
        lambda data: _hokuyo.parse_geometry(b"PP\n00P\n" + data),
        lambda data: _hokuyo.parse_status(data, b"BM\n"),
    ):
        assert parse(rubbish) is None


@pytest.mark.parametrize("kind", ["roboclaw", "arduino"])
@given(metres=st.tuples(st.floats(-2e5, 2e5), st.floats(-2e5, 2e5)), before=st.binary(max_size=9))
def test_counts_are_read_only_when_whole(kind, metres, before):
    device = EMULATORS[kind](make_body())
    device.body.wheels = metres
    request, parse = _roboclaw.read(0x80, _roboclaw.ENCODERS, "ii")
    if kind == "arduino":
        request, parse = b"e\r", _arduino.parse_counts
    reply = b"".join(device.hear(bytes([byte])) for byte in request)
    assert parse(before + b"\n" + reply) == tuple(device.counts())
    assert not any(parse(reply[:size]) for size in range(len(reply)))
