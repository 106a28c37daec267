"""Every topic of a site. Mosquitto's access list and ``waypost schema`` are made from this table.

The subtrees come first: each member reads and writes its own, and some roles read others'. A topic
then names only the rights that its subtree does not give.
"""

from typing import Any

from .._common.ports import Delivery
from . import clocks, commands, igps, requests, rides, roads, robot, updates, watch
from .topic import ME, Grant, Topic, TopicFilter


def robot_address(name: str) -> str:
    """The root of a robot's topics, by which it is known as an asker or a peer."""
    return f"robots/{name}"


def unit_address(name: str) -> str:
    return f"units/{name}"


def operator_address(name: str) -> str:
    return f"operators/{name}"


_LIVE, _RELIABLE = Delivery.TELEMETRY, Delivery.RELIABLE
_RETAINED, _STORED = Delivery.RETAINED, Delivery.STORED

_ROBOTS, _UNITS, _OPERATORS, _HUBS = Grant("robot"), Grant("unit"), Grant("operator"), Grant("hub")
_COMMANDERS = [_OPERATORS, _HUBS]
"""The roles that may drive and watch any robot. A hub does so for its console."""
# Only the member that the topic names.
_ITS_ROBOT = Grant("robot", {"robot": ME, "asker": robot_address(ME)})
_ITS_UNIT = Grant("unit", {"unit": ME, "peer": unit_address(ME)})
_ITS_OPERATOR = Grant("operator", {"operator": ME, "asker": operator_address(ME)})

ROBOT_TREE = TopicFilter("robots/{robot}/#", read=[_ITS_ROBOT, *_COMMANDERS], write=[_ITS_ROBOT])
RIDE_TREE = TopicFilter("robots/{robot}/ride/#", read=[_ROBOTS])
UNIT_TREE = TopicFilter(
    "units/{unit}/#", read=[_ITS_UNIT, _ROBOTS, *_COMMANDERS], write=[_ITS_UNIT]
)
OPERATOR_TREE = TopicFilter("operators/{operator}/#", read=[_ITS_OPERATOR], write=[_ITS_OPERATOR])
HUB_TREE = TopicFilter("hub/#", read=[_HUBS], write=[_HUBS])

COMMAND = Topic("robots/{robot}/cmd", commands.Command, _RELIABLE, write=_COMMANDERS)
REPLY = Topic("robots/{robot}/reply", commands.Reply, _RELIABLE)
POSE = Topic("robots/{robot}/pose", robot.PoseMessage, _LIVE)
STATE = Topic("robots/{robot}/state", robot.State, _RETAINED)
ONLINE = Topic("robots/{robot}/online", bool, _RETAINED, read=[_ROBOTS, _UNITS], write=[_OPERATORS])
"""An operator clears it to forget the robot."""
EVENT = Topic("robots/{robot}/event", robot.Event, _RELIABLE)
ID_CLAIM = Topic("robots/{robot}/claim", robot.IdClaim, _LIVE)
UNSAVED_STOP = Topic("robots/{robot}/stop", robot.UnsavedStop, _RETAINED)
SITE_STOP = Topic(
    "stops/{name}", robot.SiteStop, _STORED, read=[_ROBOTS, *_COMMANDERS], write=_COMMANDERS
)
"""Any message here stops every robot, even one that is no ``SiteStop``."""

CONFIG_SET = Topic(
    "robots/{robot}/config/set", updates.Parcel, _RETAINED, write=[_OPERATORS], deny=[_HUBS]
)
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

PATTERN = Topic("robots/{robot}/pattern", igps.PatternMessage, _RETAINED, read=[_UNITS])
REGISTRATION = Topic("units/{unit}/registration", igps.Registration, _RETAINED)
POSITIONS = Topic("units/{unit}/positions", igps.Positions, _LIVE)
UNIT_EVENT = Topic("units/{unit}/event", robot.Event, _RELIABLE)
LOCATE = Topic("{asker}/igps/ask/{unit}", igps.LocateRequest, _LIVE, read=[_ITS_UNIT])
LOCATED = Topic("units/{unit}/answer/{asker}", igps.LocateAnswer, _LIVE)

CLOCK_ASK = Topic(
    "{asker}/clock/ask/{peer}",
    clocks.ClockRequest,
    _LIVE,
    read=[_ITS_UNIT, Grant("robot", {"asker": robot_address("+"), "peer": robot_address(ME)})],
)
CLOCK_ANSWER = Topic(
    "{peer}/clock/answer/{asker}",
    clocks.ClockAnswer,
    _LIVE,
    read=[Grant("robot", {"peer": robot_address("+"), "asker": robot_address(ME)})],
)

# Raw bytes may follow an envelope, so these two are sent with `seal` and read with `unseal`.
HUB_ASK = Topic(
    "{asker}/ask/{question}",
    requests.Envelope,
    _RELIABLE,
    read=[Grant("hub", {"asker": operator_address("+")})],
)
HUB_ANSWER = Topic(
    "hub/answers/{asker}", requests.Envelope, _RELIABLE, read=[_ITS_ROBOT, _ITS_OPERATOR]
)
HUB_ONLINE = Topic("hub/online/{hub}", bool, _RETAINED, read=[_OPERATORS])
"""Holds ``true`` while the hub runs, and is cleared when it ends."""

TRUTH = Topic("sim/{robot}/truth", robot.TruePose, _LIVE, read=[_OPERATORS], write=[_ITS_ROBOT])
PROBE = TopicFilter("probe/{digest}")
"""No member's. ``waypost site`` sends an empty message here to learn which lists a broker has."""

TABLE = tuple(each for each in globals().values() if isinstance(each, TopicFilter))

AnyCommand: Any = (
    commands.Goto
    | commands.Cancel
    | commands.Estop
    | commands.Release
    | commands.SetPose
    | commands.Teleop
    | commands.Ping
    | commands.Wake
    | commands.UploadMap
    | commands.Record
    | rides.Follow
    | roads.SetPosition
    | roads.SetRoute
    | watch.Watch
)
"""All that may travel on ``COMMAND``. A robot takes only those that its features handle."""
