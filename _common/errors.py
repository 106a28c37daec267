"""The one kind of error that users are meant to see, and the stable words for its causes."""

from enum import StrEnum, auto


class Code(StrEnum):
    """The ``code`` of a reply. Programs match on these, so none is ever renamed or reused.

    docs/commands.md says what each means.
    """

    ACCEPTED = auto()

    INVALID = auto()
    UNKNOWN_OP = auto()
    RETAINED = auto()
    EXPIRED = auto()
    RATE_LIMITED = auto()
    NOT_CONFIGURED = auto()

    CANCELLED = auto()
    REPLACED = auto()
    STOPPED = auto()
    STALE_RELEASE = auto()
    DUPLICATE_ID = auto()
    SHUTTING_DOWN = auto()
    RESTARTED = auto()
    OFFLINE = auto()
    FORGOTTEN = auto()

    NO_MAP = auto()
    UNKNOWN_MAP = auto()
    UNKNOWN_PLACE = auto()
    BAD_POSITION = auto()
    NO_ROUTE = auto()
    BLOCKED = auto()
    STUCK = auto()
    HELD = auto()
    LOST = auto()
    MAP_CHANGED = auto()

    HUB_UNAVAILABLE = auto()
    HUB_REFUSED = auto()
    NO_BUILDING = auto()
    NO_TAG = auto()
    NO_RIDE = auto()
    RIDE_ENDED = auto()

    TIMEOUT = auto()
    INTERNAL_ERROR = auto()
    UNRECORDED = auto()


class WaypostError(Exception):
    """Something a user can put right. Its text is a sentence that names the cause."""

    code = Code.INVALID
    """Most causes are bad input. A subclass may have another default."""

    def __init__(self, text: str, code: Code | None = None) -> None:
        super().__init__(text)
        self.code = code or self.code
