"""Sums up the packets that a path drops for their addresses or ports, and puts that in words."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from whichlink.collector.evidence.passive.samples.tables import chosen, joined
from whichlink.collector.evidence.reading import SampledPackets, route_text
from whichlink.model.plan import Measurement
from whichlink.model.verdict import DroppedBy, SelectiveDrop

_INTERVALS_KEPT = 10
_PACKETS_TO_SHOW, _NAMES_SHOWN = 3, 4
_ALL_THREE = "source", "destination", "port"
_WORDS: dict[DroppedBy, tuple[str, str]] = {
    "destination": ("for one destination", "for {} destinations"),
    "port": ("for one port", "for {} ports"),
    "source": ("from one sender", "from {} senders"),
    "conversation": ("between two hosts on one port", "of {} pairs of hosts on certain ports"),
    "connection": ("of one connection", "of {} connections"),
    "protocol": ("of one sender's protocol", "of {} senders' protocols"),
    "state": ("that closes one connection", "that closes {} connections"),
}
_FIELDS = {"protocol": "source", "state": "connection"}  # that stand for these in words


class Drops:
    def __init__(self) -> None:
        self._sampled: list[int] = []
        self._dropped: list[list[tuple[DroppedBy, SampledPackets]]] = []

    def begin(self, sampled: int) -> None:
        """Start an interval in which so many packets were judged."""
        self._sampled = [*self._sampled[1 - _INTERVALS_KEPT :], sampled]
        self._dropped = [*self._dropped[1 - _INTERVALS_KEPT :], []]

    def add(self, by: DroppedBy, packets: SampledPackets) -> None:
        if len(packets):
            self._dropped[-1].append((by, packets))

    @property
    def has_any(self) -> bool:
        return any(self._dropped)

    def shown(
        self, measurement: Measurement, names: Mapping[int, str]
    ) -> Iterator[tuple[SelectiveDrop, list[int]]]:
        """Yield each kind of drop, with the hashes whose names would say more."""
        assert measurement.flow
        parts, (source, target) = [p for one in self._dropped for p in one], measurement.flow
        for by in dict.fromkeys(by for by, _ in parts):
            packets = joined(own for kind, own in parts if kind == by)
            if len(packets) < _PACKETS_TO_SHOW:
                continue
            count, hashes = _most_dropped(packets, _FIELDS.get(by, by))
            known = [_name([names[n] for n in own]) for own in hashes if names.keys() >= set(own)]
            which = _WORDS[by][count > 1].format(f"{count:,}")
            which += f" ({', '.join(known)}{' and more' * (len(known) < count)})" if known else ""
            drop = SelectiveDrop(
                source=source,
                target=target,
                route=measurement.route,
                by=by,
                count=count,
                share=round(len(packets) / sum(self._sampled), 6),
                names=tuple(known),
                description=f"traffic from {source} to {target} {which} is dropped somewhere on "
                + route_text(measurement),
            )
            yield drop, [number for own in hashes for number in own]


def _most_dropped(packets: SampledPackets, by: str) -> tuple[int, list[list[int]]]:
    """Count the values, and give the hashes that name the most frequent, in a steady order."""
    counts = Counter(packets[by].tolist())
    values = sorted(counts, key=lambda value: (-counts[value].bit_length(), value))[:_NAMES_SHOWN]
    examples = chosen(packets, np.array([(packets[by] == value).argmax() for value in values]))
    fields = (by,) if by in _ALL_THREE else _ALL_THREE
    return len(counts), [[int(example[field]) for field in fields] for example in examples]


def _name(parts: list[str]) -> str:
    return "{} to {} on {}".format(*parts) if parts[1:] else parts[0]
