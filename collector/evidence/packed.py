"""A list of readings or counts, of which most are only columns of some arrays.

An item is made when it is asked for. Code that runs in every interval asks for fields instead, so
that it costs next to nothing for the measurements on which nothing has happened.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, MutableSequence, Sequence
from dataclasses import dataclass
from itertools import chain
from operator import attrgetter
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
T = TypeVar("T")


@dataclass(frozen=True)
class Block(Generic[T]):
    """Holds many items by field. The fields that it lacks have their usual values."""

    numbers: dict[str, Floats]  # with NaN for None
    objects: Mapping[str, Sequence[Any]]
    make: Callable[[int], T]  # takes an item's column


class Packed(MutableSequence[T]):
    def __init__(self, items: Iterable[T] = (), block: Block[T] | None = None) -> None:
        self._items: list[Any] = list(items)  # a number stands for that column of the block
        self._block = block

    @staticmethod
    def of(items: Sequence[T]) -> "Packed[T]":
        return items if isinstance(items, Packed) else Packed(items)

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return [self[one] for one in range(len(self))[place]]
        if type(item := self._items[place]) is int:
            assert self._block
            item = self._items[place] = self._block.make(item)
        return item

    def __iter__(self) -> Iterator[T]:
        return map(self.__getitem__, range(len(self))) if self._block else iter(self._items)

    def __setitem__(self, place: Any, item: Any) -> None:
        self._items[place] = item

    def __delitem__(self, place: int | slice) -> None:
        del self._items[place]

    def insert(self, index: int, value: T) -> None:
        self._items.insert(index, value)

    def append(self, value: T) -> None:
        self._items.append(value)

    def add_columns(self, columns: Iterable[int]) -> None:
        self._items += columns

    def made(self) -> dict[int, T]:
        """Return by their places the items that are objects. The others have nothing unusual."""
        return {place: one for place, one in enumerate(self._items) if type(one) is not int}

    def rewrite(self, rewritten: Callable[[T], T | None]) -> None:
        """Replace or drop the items that are objects."""
        items = (one if type(one) is int else rewritten(one) for one in self._items)
        self._items = [one for one in items if one is not None]

    def objects(self, field: str) -> list[Any]:
        """Return each item's value of a field that the block has among its `objects`."""
        if not self._block:
            return list(map(attrgetter(field), self._items))
        values = self._block.objects[field]
        return [values[one] if type(one) is int else getattr(one, field) for one in self._items]

    def numbers(self, usual: Mapping[str, float]) -> Floats:
        """Return a row for each of these fields, of which there must be several."""
        made = self.made()
        own = np.array([*chain.from_iterable(map(attrgetter(*usual), made.values()))], float)
        numbers = np.empty((len(usual), len(self)))
        if self._block:
            columns = self._columns(made)
            for row, (field, value) in zip(numbers, usual.items(), strict=True):
                row[:] = self._block.numbers[field][columns] if self._has(field) else value
        numbers[:, list(made)] = own.reshape(-1, len(usual)).T
        return numbers

    def set_numbers(self, field: str, values: Floats) -> None:
        """Give each item a value, of which NaN means None."""
        made = self.made()
        for item, value in zip(made.values(), values[list(made)].tolist(), strict=True):
            setattr(item, field, None if value != value else value)
        if self._block:
            columns = np.delete(self._columns(made), list(made))
            self._block.numbers[field][columns] = np.delete(values, list(made))

    def _has(self, field: str) -> bool:
        return bool(self._block and field in self._block.numbers)

    def _columns(self, made: Iterable[int]) -> NDArray[np.intp]:
        """An item that is an object gets any column."""
        columns = self._items.copy()
        for place in made:
            columns[place] = 0
        return np.array(columns, np.intp)
