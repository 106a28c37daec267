"""What an update would change, worked out from a robot's status."""

import json
from collections.abc import Iterator

from ...._common.secrets import BLANK
from ...._protocol.updates import Tables
from .overlay import Key, merge
from .secrets import public

_BLANK_TEXT = json.dumps(BLANK)


def differences(local: Tables, pushed: Tables, tables: Tables, replaces: bool) -> list[str]:
    """Lines like those of a diff, for ``tables`` that replace the pushed ones or add to them.

    Secrets cannot be compared, so each that is sent or withdrawn counts as changed.
    """
    kept = {} if replaces else pushed
    before = dict(_leaves(merge(local, pushed)))
    given, blanks = dict(_leaves(tables)), dict(_leaves(public(tables, merge(local, kept))))
    after = dict(_leaves(merge(local, merge(kept, tables, keep_nulls=True))))
    for key in given.keys() & after.keys():
        # What a robot shows is no secret, even if its driver is not installed here.
        is_shown = BLANK not in before.get(key, BLANK)
        blank = blanks.get(key, _BLANK_TEXT)
        after[key] = given[key] if is_shown and blank == _BLANK_TEXT else blank
    touched = given.keys() | (dict(_leaves(pushed)).keys() if replaces else ())
    lines = []
    for key in sorted({*before, *after}):
        if before.get(key) != after.get(key) or (key in touched and BLANK in after[key]):
            sides = (("-", before), ("+", after))
            lines += [
                f"{sign} {'.'.join(key)} = {side[key]}" for sign, side in sides if key in side
            ]
    return lines


def _leaves(tables: Tables, above: Key = ()) -> Iterator[tuple[Key, str]]:
    """Each key that holds a value, with that value as JSON."""
    for name, value in tables.items():
        if isinstance(value, dict) and value:
            yield from _leaves(value, (*above, name))
        else:
            yield (*above, name), json.dumps(value, ensure_ascii=False, default=str)
