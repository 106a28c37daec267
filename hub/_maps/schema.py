"""The map store's tables and their migrations."""

import sqlalchemy as sql

from .._database import Migration


def _building() -> sql.Column[str]:
    return sql.Column("building", sql.Text, primary_key=True)


_first = sql.MetaData()

versions = sql.Table(
    "map_versions",
    _first,
    _building(),
    sql.Column("number", sql.Integer, primary_key=True),
    sql.Column("sha256", sql.Text, nullable=False),
    sql.Column("size", sql.Integer, nullable=False),
    sql.Column("pushed_by", sql.Text, nullable=False),
    sql.Column("pushed_at", sql.Double, nullable=False),
    comment="Each push of a building, by its index. The highest number is current.",
)
blobs = sql.Table(
    "map_blobs",
    _first,
    _building(),
    sql.Column("sha256", sql.Text, primary_key=True),
    sql.Column("size", sql.Integer, nullable=False),
    sql.Column("held", sql.Integer, nullable=False),
    sql.Column("last_used", sql.Integer),
    comment="Indexes and sub-maps. last_used is the latest version with it; null if only uploaded.",
)
pieces = sql.Table(
    "map_pieces",
    _first,
    _building(),
    sql.Column("sha256", sql.Text, primary_key=True),
    sql.Column("start", sql.Integer, primary_key=True),
    sql.Column("data", sql.LargeBinary, nullable=False),
    sql.ForeignKeyConstraint(
        ("building", "sha256"), (blobs.c.building, blobs.c.sha256), ondelete="CASCADE"
    ),
    comment="A blob's bytes, so cut that serving a chunk does not read them all.",
)
_permits = sql.Table(
    "map_permits",
    _first,
    _building(),
    sql.Column("robot", sql.Text, primary_key=True),
    sql.Column("may_upload", sql.Boolean, nullable=False),
)

_second = sql.MetaData()

register = sql.Table(
    "map_register",
    _second,
    _building(),
    sql.Column("robot", sql.Text, primary_key=True),
    sql.Column("may_use", sql.Boolean, nullable=False),
    sql.Column("may_upload", sql.Boolean, nullable=False),
    sql.Column("ruling", sql.Integer, nullable=False),
    comment="ruling is the number of the allow or deny that set the row; 0 if a push listed it.",
)
changes = sql.Table(
    "map_register_changes",
    _second,
    _building(),
    sql.Column("number", sql.Integer, primary_key=True),
    sql.Column("question", sql.Text, nullable=False),
    sql.Column("is_push", sql.Boolean, nullable=False),
    comment="Each change of the register, with a hash by which any hub knows a repeat of it.",
)


def _keep_rulings(connection: sql.Connection) -> None:
    """Version 1 did not record who granted a permit. Each counts as listed by a push, so that
    taking a robot out of the lists still takes its access away."""
    _second.create_all(connection)
    old = _permits.c
    rows = sql.select(old.building, old.robot, sql.true(), old.may_upload, sql.literal(0))
    connection.execute(register.insert().from_select(list(register.c), rows))
    _permits.drop(connection)  # A hub that knows nothing of denials must not go on serving.


MIGRATIONS: tuple[Migration, ...] = (_first.create_all, _keep_rulings)
