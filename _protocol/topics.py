"""Every topic of a site."""

from .._common.ports import Delivery
from . import clocks, commands, igps, rides, robot, updates, watch
from .topic import Topic

_LIVE, _RELIABLE, _RETAINED = Delivery.TELEMETRY, Delivery.RELIABLE, Delivery.RETAINED

COMMAND = Topic("robots/{robot}/cmd", commands.Command, _RELIABLE)
REPLY = Topic("robots/{robot}/reply", commands.Reply, _RELIABLE)
POSE = Topic("robots/{robot}/pose", robot.PoseMessage, _LIVE)
STATE = Topic("robots/{robot}/state", robot.State, _RETAINED)
ONLINE = Topic("robots/{robot}/online", bool, _RETAINED)
EVENT = Topic("robots/{robot}/event", robot.Event, _RELIABLE)
ID_CLAIM = Topic("robots/{robot}/claim", robot.IdClaim, _LIVE)
UNSAVED_STOP = Topic("robots/{robot}/stop", robot.UnsavedStop, _RETAINED)
SITE_STOP = Topic("stops/{name}", robot.SiteStop, Delivery.STORED)

CONFIG_SET = Topic("robots/{robot}/config/set", updates.Parcel, _RETAINED)
CONFIG_STATUS = Topic("robots/{robot}/config/status", updates.ConfigStatus, _RETAINED)

WATCH_SCAN = Topic("robots/{robot}/watch/scan", watch.ScanLayer, _LIVE)
WATCH_PATH = Topic("robots/{robot}/watch/path", watch.PointsLayer, _LIVE)
WATCH_OBSTACLES = Topic("robots/{robot}/watch/obstacles", watch.PointsLayer, _LIVE)
WATCH_LANDMARKS = Topic("robots/{robot}/watch/landmarks", watch.LandmarksLayer, _LIVE)
WATCH_MAP = Topic("robots/{robot}/watch/map", watch.MapChunk, _LIVE)

RIDE_HELLO = Topic("robots/{robot}/ride/hello", rides.Hello, _RETAINED)
RIDE_REQUEST = Topic("robots/{robot}/ride/request", rides.RideRequest, _LIVE)
RIDE_ANSWER = Topic("robots/{robot}/ride/answer/{to}", rides.RideAnswer, _LIVE)
RIDE_CLAIM = Topic("robots/{robot}/ride/claim/{to}", rides.RideClaim, _LIVE)
RIDE_SEAT = Topic("robots/{robot}/ride/seat/{to}", rides.Seat, _LIVE)
RIDE_TRACK = Topic("robots/{robot}/ride/track/{to}", rides.Track, _LIVE)
RIDE_WAY = Topic("robots/{robot}/ride/way", rides.Way, _LIVE)

PATTERN = Topic("robots/{robot}/pattern", igps.PatternMessage, _RETAINED)
REGISTRATION = Topic("units/{unit}/registration", igps.Registration, _RETAINED)
POSITIONS = Topic("units/{unit}/positions", igps.Positions, _LIVE)
UNIT_EVENT = Topic("units/{unit}/event", robot.Event, _RELIABLE)
LOCATE = Topic("{asker}/igps/ask/{unit}", igps.LocateRequest, _LIVE)
LOCATED = Topic("units/{unit}/answer/{asker}", igps.LocateAnswer, _LIVE)

CLOCK_ASK = Topic("{asker}/clock/ask/{peer}", clocks.ClockRequest, _LIVE)
CLOCK_ANSWER = Topic("{peer}/clock/answer/{asker}", clocks.ClockAnswer, _LIVE)


def robot_address(name: str) -> str:
    """The root of a robot's topics, by which it is known as an asker or a peer."""
    return f"robots/{name}"


def unit_address(name: str) -> str:
    return f"units/{name}"
