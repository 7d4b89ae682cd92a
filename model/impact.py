"""An impact says whose traffic crosses some links, and who has no other way."""

from collections.abc import Iterator, Sequence

from whichlink.model.schema import Record

_NAMED = 6


class Listing(Record):
    """The first few of a number of names."""

    count: int = 0
    names: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        """
        >>> Listing(count=9, names=("a", "b")).text
        'a, b, and 7 more'
        """
        return _listed(self.names, self.count)


class Impact(Record):
    link_ids: tuple[str, ...]  # that it is of
    pair_count: int
    pairs: tuple[tuple[str, str], ...]  # of sites, the first few; each in one order only
    prefixes: Listing
    customers: Listing
    cut_off: Listing | None = None  # the sites with no other way; not for a group of links
    is_of_measured_pairs: bool = False  # only; the routes of other pairs are not known

    @property
    def pairs_text(self) -> str:
        return _listed([f"{one} and {other}" for one, other in self.pairs], self.pair_count, "; ")

    def sentences(self) -> Iterator[str]:
        measured = "measured " if self.is_of_measured_pairs else ""
        if self.pair_count:
            pairs = "pair" if self.pair_count == 1 else "pairs"
            yield (
                f"The routes of {self.pair_count:,} {measured}{pairs} of sites cross it: "
                f"{self.pairs_text}."
            )
        else:
            yield f"No {measured}route between two sites crosses it."
        if self.customers.count:
            yield f"Customers: {self.customers.text}."
        if self.prefixes.count:
            yield f"Prefixes: {self.prefixes.text}."
        if self.cut_off and self.cut_off.count:
            yield f"Draining it would cut off {self.cut_off.text}: the map has no other way."
        elif self.cut_off and self.pair_count:
            yield "Draining it would cut nobody off."


def _listed(names: Sequence[str], count: int, separator: str = ", ") -> str:
    shown = list(names[:_NAMED])
    if count > len(shown):
        shown.append(f"and {count - len(shown):,} more")
    return separator.join(shown)
