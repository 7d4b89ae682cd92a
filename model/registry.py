"""A table of named things, in which an unknown name is an error."""

from collections.abc import Iterator, Mapping
from pkgutil import resolve_name
from typing import Generic, TypeVar, cast

from whichlink.model.errors import InputError, unknown

Entry = TypeVar("Entry")


class Registry(Generic[Entry]):
    """An entry may be given as ``"module:name"``, and is then imported when it is first used.

    >>> roots = Registry("root", {"square": "math:sqrt"})
    >>> roots["square"](9)
    3.0
    >>> roots["sqare"]
    Traceback (most recent call last):
    whichlink.model.errors.InputError: unknown root 'sqare'; did you mean 'square'? (one of square)
    """

    def __init__(self, what: str, entries: Mapping[str, Entry | str]) -> None:
        self._what, self._entries = what, dict(entries)

    def register(self, name: str, entry: Entry | str) -> None:
        if name in self._entries:
            raise ValueError(f"the {self._what} {name!r} is registered already")
        self._entries[name] = entry

    def unregister(self, name: str) -> None:
        del self._entries[name]

    def __getitem__(self, name: str) -> Entry:
        if name not in self._entries:
            raise InputError(f"{unknown(self._what, name, self)} (one of {', '.join(self)})")
        entry = self._entries[name]
        return cast(Entry, resolve_name(entry)) if isinstance(entry, str) else entry

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)
