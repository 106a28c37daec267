"""The byte-by-byte part of the serial protocols that stream.

A call takes a few microseconds, so it keeps the GIL: getting it back could take a millisecond.
"""

from libc.math cimport INFINITY, M_PI, NAN, isnan

import numpy as np

cdef enum:
    MOST_RAYS = 4096  # In one turn. With more, the lidar is taken to have stopped turning.
    TURN = 360 * 1600  # Angles count in 1/1600 degree, which divides both 1/100 and 1/64.
    DEGREE = 1600
    LD19_PACKET = 47  # Bytes, by the LD19's manual.
    RPLIDAR_SAMPLE = 5  # Bytes, by Slamtec's protocol.
    RPLIDAR_LOCK = 6  # Valid samples in a row that it takes to synchronise with the stream.

cdef unsigned char _CRC8[256]  # The LD19's CRC, with polynomial 0x4D.


cdef void _fill_crc8() noexcept:
    cdef int byte, crc, _
    for byte in range(256):
        crc = byte
        for _ in range(8):
            crc = (crc << 1 ^ (0x4D if crc & 0x80 else 0)) & 0xFF
        _CRC8[byte] = crc


_fill_crc8()


cdef inline int _u16(const unsigned char *at) noexcept:
    return at[0] | at[1] << 8


cdef inline int _step(int before, int after) noexcept:
    """How far a lidar turned between two angles: it may seem to go a little backwards."""
    return (after - before + TURN + 30 * DEGREE) % TURN - 30 * DEGREE


def kobuki_frames(bytes data not None):
    """The payloads with a good checksum, and the bytes that may yet become a frame.

    With each payload comes whether its parts add up to its length. If they do not, it may hold
    the start of a true frame, and the search goes on inside it.
    """
    cdef const unsigned char *raw = data
    cdef Py_ssize_t size = len(data), at = 0, end, i
    cdef unsigned char check
    frames = []
    while at + 3 <= size:
        if raw[at] == 0xAA and raw[at + 1] == 0x55 and raw[at + 2] >= 3:
            end = at + 3 + raw[at + 2]
            if end >= size:
                break
            check = 0
            for i in range(at + 2, end + 1):
                check ^= raw[i]
            if not check:
                i = at + 3
                while i + 2 <= end:
                    i += 2 + raw[i + 1]
                frames.append((data[at + 3:end], i == end))
                if i == end:
                    at = end
        at += 1
    return frames, data[at:]


def scip_ranges(bytes lines not None):
    """Metres from a SCIP 2.0 scan's data lines, each ended by LF. None if any is damaged."""
    cdef const unsigned char *raw = lines
    cdef Py_ssize_t size = len(lines), at = 0, end, i, count = 0
    cdef int total, value = 0, digits = 0
    ranges = np.empty(size // 3 + 1, np.float32)
    cdef float[::1] out = ranges
    while at < size:
        end = at
        while end < size and raw[end] != 10:
            end += 1
        if end == size or end - at < 2:
            return None
        total = 0
        for i in range(at, end - 1):
            if not 0x30 <= raw[i] < 0x70:
                return None
            total = (total + raw[i]) & 0x3F
            value = value << 6 | raw[i] - 0x30
            digits += 1
            if digits == 3:
                # Under 20 it is an error code, of which two mean "nothing in range".
                out[count] = value * 0.001 if value >= 20 else INFINITY if value in (0, 6) else NAN
                count += 1
                value = digits = 0
        if raw[end - 1] != total + 0x30:
            return None
        at = end + 1
    return None if digits else ranges[:count]


cdef class Turns:
    """Gathers the rays of a lidar that spins clockwise into whole turns.

    ``feed`` returns each turn as its angles, its ranges and the angle turned since its last ray.
    """

    cdef float _angles[MOST_RAYS]
    cdef float _ranges[MOST_RAYS]
    cdef int _count, _angle, _unwrapped
    cdef bint _started, _whole
    cdef list _done
    cdef readonly bytes pending
    cdef readonly double turned
    """Radians since the first ray."""

    def __cinit__(self):
        self.pending, self._done = b"", []

    def feed(self, bytes data not None):
        data = self.pending + data
        self.pending = data[self._parse(data, len(data)):]
        turns = [(angles, ranges, self.turned - at) for angles, ranges, at in self._done]
        self._done.clear()
        return turns

    cdef Py_ssize_t _parse(self, const unsigned char *raw, Py_ssize_t size) except -1:
        return size

    cdef int _add(self, int angle, float metres, bint first, int overrun) except -1:
        """A turn ends at a ray marked ``first``, or else ``overrun`` past the full circle."""
        cdef int step = _step(self._angle, angle) if self._started else angle
        self._started, self._angle = True, angle
        self._unwrapped += step
        if self._unwrapped >= TURN + overrun or first and self._unwrapped > TURN - 30 * DEGREE:
            if self._whole and self._count >= 16:
                self._finish()
            self._whole, self._count = True, 0
            self._unwrapped -= TURN
        elif self._count == MOST_RAYS:  # It has stopped turning.
            self._whole, self._count, self._unwrapped = False, 0, angle
        self.turned += step * (2 * M_PI / TURN)
        self._angles[self._count] = self._unwrapped * (-2 * M_PI / TURN)
        self._ranges[self._count] = metres if metres else NAN
        self._count += 1
        return 0

    cdef int _finish(self) except -1:
        cdef int i, last = self._count - 1
        cdef float *ranges = self._ranges
        rays = np.empty((2, self._count), np.float32)
        cdef float[:, ::1] out = rays
        for i in range(self._count):
            out[0, i], out[1, i] = self._angles[i], ranges[i]
            # A run of rays without a return is open space. A single one is a dropout.
            if (isnan(ranges[i]) and isnan(ranges[max(i - 1, 0)])
                    and isnan(ranges[min(i + 1, last)])):
                out[1, i] = INFINITY
        self._done.append((rays[0], rays[1], self.turned))
        return 0


cdef class Ld19Turns(Turns):
    """Parses the packets of an LD19 or LD06."""

    cdef readonly int degrees_per_second

    cdef Py_ssize_t _parse(self, const unsigned char *raw, Py_ssize_t size) except -1:
        cdef Py_ssize_t at = 0
        while at + LD19_PACKET <= size:
            at += LD19_PACKET if self._packet(raw + at) else 1
        return at

    cdef int _packet(self, const unsigned char *packet) except -1:
        cdef int i, speed, start, span
        cdef unsigned char crc = 0
        if packet[0] != 0x54 or packet[1] != 0x2C:
            return False
        for i in range(LD19_PACKET):
            crc = _CRC8[crc ^ packet[i]]
        speed, start = _u16(packet + 2), _u16(packet + 4)
        span = (_u16(packet + 42) - start + 72000) % 36000
        # A packet takes 2.7 ms. The manual's own example spans 4.8, so allow 10.
        if crc or start > 36000 or span > speed:
            return False
        self.degrees_per_second = speed
        for i in range(12):
            self._add((start * 16 + span * 16 * i // 11) % TURN,
                      _u16(packet + 6 + 3 * i) * 0.001, False, 0)
        return True


cdef inline int _rplidar_angle(const unsigned char *sample) noexcept:
    return (_u16(sample + 1) >> 1) * 25


cdef bint _rplidar_run(const unsigned char *sample, int count) noexcept:
    """Whether so many samples in a row have their check bits, and angles that follow on."""
    cdef int i, step
    for i in range(count):
        if (sample[0] & 3) in (0, 3) or not sample[1] & 1:
            return False
        if _rplidar_angle(sample) > TURN + 15 * DEGREE:
            return False
        if i:
            step = _step(_rplidar_angle(sample - RPLIDAR_SAMPLE), _rplidar_angle(sample))
            if not -12 * DEGREE <= step <= 12 * DEGREE:
                return False
        sample += RPLIDAR_SAMPLE
    return True


cdef class RplidarTurns(Turns):
    """Parses an RPLIDAR's samples.

    They have no checksum, so a sample counts only if the next is valid and follows on from it.
    After an error, several in a row must be.
    """

    cdef bint _locked

    cdef Py_ssize_t _parse(self, const unsigned char *raw, Py_ssize_t size) except -1:
        cdef Py_ssize_t at = 0
        cdef int needed
        while True:
            needed = 2 if self._locked else RPLIDAR_LOCK
            if at + needed * RPLIDAR_SAMPLE > size:
                return at
            self._locked = _rplidar_run(raw + at, needed)
            if self._locked:
                self._add(_rplidar_angle(raw + at) % TURN, _u16(raw + at + 3) * 0.00025,
                          raw[at] & 1, 15 * DEGREE)
            at += RPLIDAR_SAMPLE if self._locked else 1
