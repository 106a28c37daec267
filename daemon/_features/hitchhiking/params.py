"""The timing of a ride, on which both sides rely."""

from typing import NamedTuple


class RideParams(NamedTuple):
    """In seconds. Chosen by judgement, and checked by ``make bench-hitchhiking``, also with a fifth
    of the messages lost."""

    beat: float = 0.2
    """Between messages of one kind."""
    eager: float = 0.1
    """Between messages that have had no answer yet."""
    fresh: float = 0.7
    """A hitchhiker moves only on news of the robot ahead that is younger than this."""
    unacknowledged: float = 1.0
    """A driver stands when its messages have had no acknowledgement for so long."""
    silence: float = 6.0
    """A peer that has not been heard for so long is given up."""
    asking: float = 0.7
    locking: float = 2.0
    offer_life: float = 10.0
    """For answers to come, for a driver to confirm a booking, and for an offer to be taken up."""
    coupling: float = 20.0
    """For finding the tag. Ravankar et al. report about 15."""
    aligning: float = 4.0
    parting: float = 3.0
    """For a driver to turn its back to a hitchhiker, and to stand while that gets off."""
    stalled: float = 25.0
    """A driver that has got nowhere for so long sets its passengers down."""
    longest_booking: float = 1800.0
    """The most that ``wait`` can be set to."""


RIDES = RideParams()
