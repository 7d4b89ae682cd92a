"""Routes, and the hops that they are made of."""

import hashlib
from typing import NamedTuple


class Hop(NamedTuple):
    """One direction of one link."""

    tail: str
    head: str
    suffix: str  # "" for the first link between two nodes, then "#2", "#3", ...
    link: str  # both directions' name, with the ends in the network file's order
    weight: float

    @property
    def name(self) -> str:
        return f"{self.tail}->{self.head}{self.suffix}"

    @property
    def reverse_name(self) -> str:
        return f"{self.head}->{self.tail}{self.suffix}"


Route = tuple[Hop, ...]


def tie_number(hop: Hop) -> int:
    """Of two routes with the same weight and hop count, the one with the lower sum is taken."""
    identity = repr((sorted((hop.tail, hop.head)), hop.suffix)).encode()
    return int.from_bytes(hashlib.blake2b(identity, digest_size=8).digest())


def nodes_of(route: Route) -> tuple[str, ...]:
    return (route[0].tail, *(hop.head for hop in route))


def retraces(back: Route, route: Route) -> bool:
    """Whether `back` crosses the same links as `route`, in the opposite order."""
    return [hop.link for hop in back] == [hop.link for hop in reversed(route)]
