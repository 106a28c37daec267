"""Asking another machine what its monotonic clock reads."""

from typing import Annotated

import msgspec

Boot = Annotated[str, msgspec.Meta(min_length=1, max_length=200)]
"""Names one run of a process. Its clock's readings mean nothing in any other."""
Stamp = Annotated[float, msgspec.Meta(ge=-1e12, le=1e12)]
_Token = Annotated[str, msgspec.Meta(max_length=64)]


class ClockRequest(msgspec.Struct):
    """Asks for the time. The answer quotes ``id``."""

    id: _Token


class ClockAnswer(msgspec.Struct):
    """The monotonic ``time``, in seconds, at which the run ``boot`` received the request."""

    id: _Token
    boot: Boot
    time: Stamp
