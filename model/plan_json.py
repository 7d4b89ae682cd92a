"""Reads and writes a plan's JSON a few measurements at a time.

As one tree of plain values, a large plan would take several times the memory of the plan itself.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import msgspec

T = TypeVar("T")

_KEY = "measurements"
_AT_ONCE = 500


def pieces(data: dict[str, Any], items: Sequence[T], dump: Callable[[T], object]) -> Iterator[str]:
    """Yield the text of the data, with these items in the place of its empty measurements.

    A plan's fingerprint is a hash of this text, so no byte of it may ever change.
    """
    text = _indented(data) + "\n"
    if not items:
        yield text
        return
    before, key, after = text.partition(f'\n "{_KEY}": [')
    yield before + key
    for start in range(0, len(items), _AT_ONCE):
        own = _indented([dump(one) for one in items[start : start + _AT_ONCE]])
        lines = own.removeprefix("[").removesuffix("\n]").replace("\n", "\n ")
        yield f",{lines}" if start else lines
    yield f"\n {after}"


def parsed(text: str, read: Callable[[bytes], Sequence[T]]) -> dict[str, Any]:
    """Return the data, with what `read` makes of each array of a few measurements."""
    parts = msgspec.json.decode(text, type=dict[str, msgspec.Raw])
    items = msgspec.json.decode(parts.pop(_KEY), type=list[msgspec.Raw])
    arrays = (b",".join(items[n : n + _AT_ONCE]) for n in range(0, len(items), _AT_ONCE))
    data = {key: msgspec.json.decode(part) for key, part in parts.items()}
    return data | {_KEY: [one for array in arrays for one in read(b"[%b]" % array)]}


def _indented(data: object) -> str:
    """The standard library indents in Python, which takes ten times as long."""
    return msgspec.json.format(json.dumps(data, ensure_ascii=False), indent=1)
