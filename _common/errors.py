"""The one kind of error that users are meant to see."""


class WaypostError(Exception):
    """Something a user can put right. Its text is a sentence that names the cause."""
