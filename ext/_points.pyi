from .._common.geometry import Floats

ANY_SENSOR: int

def forget(
    rows: Floats,
    sensor: int,
    x: float,
    y: float,
    yaw: float,
    angles: Floats,
    ranges: Floats,
    now: float,
    blind: float,
    reach: float,
    doubt: float,
) -> int: ...
def free_distance(
    rows: Floats, x: float, y: float, yaw: float, curvature: float, radius: float
) -> float: ...
def nearest_ahead(rows: Floats, x: float, y: float, yaw: float) -> float: ...
def first_near(rows: Floats, path: Floats, radius: float) -> int: ...
def clearest_turn(
    rows: Floats,
    x: float,
    y: float,
    heading: float,
    length: float,
    spread: float,
    radius: float,
    comfort: float,
    run: float,
    stiffness: float,
) -> float: ...
