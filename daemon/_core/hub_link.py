"""A robot's line to the hub."""

from ..._runtime.requests import Requester
from .feature import Feature


class HubLink(Requester, Feature):
    """A requester that is ticked and closed with the features that share it."""
