"""Which settings are secret, and how they are kept out of what is shown."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Annotated, Any, TypeAlias, TypeVar
from urllib.parse import quote

from msgspec import Meta, inspect

T = TypeVar("T")

Secret: TypeAlias = Annotated[T, Meta(extra_json_schema={"secret": True, "writeOnly": True})]
"""Marks a setting that only its own machine may see: ``password: Secret[str]``."""

BLANK = "(secret)"

_LOGIN_IN_URL = re.compile(r"(?:(?<=://)|^(?=[^\s/:]+:(?!//)))\S*(?=@)")
_SHORTEST = 4
"""Characters in the shortest secret that is redacted. Shorter ones occur in text by chance."""
_TEXT = (inspect.StrType, inspect.BytesType, inspect.AnyType)
_NO_SCALAR = (inspect.StructType, inspect.DictType, inspect.NoneType)
_type_info = cache(inspect.type_info)


def blanked(data: Any, kind: type, hide_text: bool = False) -> Any:
    """Plain data with ``BLANK`` in place of each secret.

    Secrets are the values that ``kind`` marks, logins in URLs, and keys that ``kind`` does not
    know, since one may be a secret under a misspelt name. ``hide_text`` adds all free text.
    """
    return _blanked(data, [_type_info(kind)], hide_text)


def marks_secrets(kind: type) -> bool:
    fields = getattr(_type_info(kind), "fields", ())
    return any(map(_is_marked, _alternatives(field.type for field in fields)))


def redacted(text: str, data: Any, shown: Any) -> str:
    """A message without the strings of ``data`` that are blanked in ``shown``."""
    hidden = [each for each in _hidden(data, shown) if len(each) >= _SHORTEST]
    forms = {form for each in hidden for form in (each, repr(each)[1:-1], quote(each, safe=""))}
    pattern = "|".join(map(re.escape, sorted(forms, key=len, reverse=True)))
    return re.sub(pattern, BLANK, text) if forms else text


def _blanked(value: Any, declared: Iterable[inspect.Type], hide_text: bool) -> Any:
    kinds = list(_alternatives(declared))
    if value is None:
        return None
    if any(map(_is_marked, kinds)):
        return BLANK
    if isinstance(value, dict):
        return {k: _blanked(v, _members(kinds, k), hide_text) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [_blanked(item, _members(kinds, None), hide_text) for item in value]
    if all(isinstance(kind, _NO_SCALAR) for kind in kinds):
        return BLANK
    if not isinstance(value, str):
        return value
    if hide_text and any(isinstance(kind, _TEXT) for kind in kinds):
        return BLANK
    return _LOGIN_IN_URL.sub(BLANK, value)


def _is_marked(kind: inspect.Type) -> bool:
    return isinstance(kind, inspect.Metadata) and "secret" in (kind.extra_json_schema or {})


def _alternatives(kinds: Iterable[inspect.Type]) -> Iterator[inspect.Type]:
    for kind in kinds:
        if isinstance(kind, inspect.UnionType):
            yield from _alternatives(kind.types)
        elif isinstance(kind, inspect.Metadata) and not _is_marked(kind):
            yield from _alternatives([kind.type])
        else:
            yield kind


def _members(kinds: list[inspect.Type], name: str | None) -> Iterator[inspect.Type]:
    """The types that a table's key may have or, with no name, an array's items."""
    for kind in kinds:
        if isinstance(kind, inspect.AnyType):
            yield kind
        elif isinstance(kind, inspect.DictType):
            yield kind.value_type
        elif isinstance(kind, inspect.CollectionType):
            yield kind.item_type
        elif isinstance(kind, inspect.TupleType):
            yield from kind.item_types
        else:
            fields = getattr(kind, "fields", ())
            yield from (field.type for field in fields if name in (None, field.encode_name))


def _hidden(data: Any, shown: Any) -> Iterator[str]:
    if isinstance(data, dict | list | tuple):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from _hidden(value, BLANK if shown == BLANK else shown[key])
    elif isinstance(data, str) and data != shown:
        yield from [data] if shown == BLANK else _LOGIN_IN_URL.findall(data)
