"""Pushed tables, laid over those of the robot's own file."""

from ...._protocol.updates import Tables

Key = tuple[str, ...]


def merge(base: Tables, top: Tables, keep_nulls: bool = False) -> Tables:
    """As in a JSON merge patch: tables merge, null removes, and anything else replaces."""
    merged = dict(base)
    for name, value in top.items():
        if isinstance(value, dict):
            below = merged.get(name)
            merged[name] = merge(below if isinstance(below, dict) else {}, value, keep_nulls)
        elif value is not None or keep_nulls:
            merged[name] = value
        else:
            merged.pop(name, None)
    return merged


def without(tables: Tables, key: Key) -> Tables:
    """The tables without that key. A value that stands where one of its tables should is
    removed."""
    inner, rest = tables.get(key[0]), {k: v for k, v in tables.items() if k != key[0]}
    return rest | {key[0]: without(inner, key[1:])} if key[1:] and isinstance(inner, dict) else rest
