"""Calls libfreenect, as a process of its own: its calls never return once frames stop.

For each byte on standard input it writes ``HEAD`` and then, if the status is ``OK``, a depth
picture and a colour picture. It runs without site-packages and imports nothing of Waypost's.
"""

import ctypes
import os
import signal
import struct
import sys
import time

WIDTH, HEIGHT = 640, 480
"""Pixels, in libfreenect's medium resolution."""
DEPTH_BYTES, COLOUR_BYTES = WIDTH * HEIGHT * 2, WIDTH * HEIGHT * 3
"""Bytes in a picture of 16-bit millimetres, and in one of RGB."""
HEAD = struct.Struct("<Bd")
"""An answer's status, and the time of capture on the monotonic clock."""
OK, NO_LIBRARY, NO_DEVICE = range(3)
"""The statuses of an answer."""

_DEPTH_REGISTERED, _VIDEO_RGB = 4, 0
"""libfreenect's numbers for the formats of depth and colour."""
_CALL_TIMEOUT = 20
"""Seconds in a call after which SIGALRM ends this process: longer than the driver waits."""


def _load() -> ctypes.CDLL | None:
    for name in ("libfreenect_sync.so.0.5", "libfreenect_sync.so.0"):
        try:
            return ctypes.CDLL(name)
        except OSError:
            continue
    return None


def _capture(library: ctypes.CDLL, index: int) -> list[bytes]:
    data, ticks = ctypes.c_void_p(), ctypes.c_uint32()
    arguments = (ctypes.byref(data), ctypes.byref(ticks), index)
    if library.freenect_sync_get_depth(*arguments, _DEPTH_REGISTERED):
        return [HEAD.pack(NO_DEVICE, 0)]
    parts = [HEAD.pack(OK, time.monotonic()), ctypes.string_at(data, DEPTH_BYTES)]
    if library.freenect_sync_get_video(*arguments, _VIDEO_RGB):
        return [HEAD.pack(NO_DEVICE, 0)]
    return [*parts, ctypes.string_at(data, COLOUR_BYTES)]


def _serve(index: int) -> None:
    with os.fdopen(os.dup(1), "wb") as out:
        os.dup2(2, 1)  # The library prints on standard output.
        library = _load()
        while os.read(0, 1):
            signal.alarm(_CALL_TIMEOUT)  # In case the daemon is no longer there to end us.
            parts = _capture(library, index) if library else [HEAD.pack(NO_LIBRARY, 0)]
            signal.alarm(0)
            out.writelines(parts)
            out.flush()
        if library:
            signal.alarm(_CALL_TIMEOUT)
            library.freenect_sync_stop()


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
