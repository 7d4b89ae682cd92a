"""Gathers the pairs that suffer alike with no incident to explain it, so that they alert once.

Pairs are alike if they all lose packets or are all slow, and their routes share links.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import networkx as nx

from whichlink.collector.symptoms.finder import Suffering
from whichlink.collector.symptoms.listing import badness, symptom_of
from whichlink.collector.symptoms.spells import LASTING_S
from whichlink.collector.topology.names import Names
from whichlink.collector.windows import Calendar
from whichlink.model.symptom import SymptomGroup

_PAIRS_KEPT = 20

Key = tuple[bool, str]
"""Whether the pairs are slow, and the id of a link that they cross."""

Profiled = tuple[Suffering, str | None]
"""A suffering measurement, with its profile unless that is the default."""


@dataclass(slots=True)
class _Group:
    record: SymptomGroup
    keys: set[Key]
    unexplained_since: float


class SymptomGroups:
    def __init__(self) -> None:
        self._groups: list[_Group] = []  # the oldest first
        self._ended: list[SymptomGroup] = []

    @property
    def open(self) -> tuple[SymptomGroup, ...]:
        return tuple(group.record for group in self._groups)

    def take_ended(self) -> list[SymptomGroup]:
        """Return the groups that have ended by themselves, or after an alert."""
        ended = self._ended
        self._ended = []
        return ended

    def shift(self, seconds: float) -> None:
        """Follow a step of the time of day."""
        for group in self._groups:
            record = group.record
            times = {"began": record.began + seconds, "last_seen": record.last_seen + seconds}
            group.record = record.model_copy(update=times)
            group.unexplained_since += seconds

    def update(
        self, suffering: Sequence[Profiled], names: Names, now: float, calendar: Calendar
    ) -> None:
        unexplained = [one for one in suffering if one[0].spell.is_sure and not one[0].incident]
        before = self._groups
        self._groups = []
        for members, keys in _alike(unexplained, names):
            earlier = [group for group in before if not keys.isdisjoint(group.keys)]
            before = [group for group in before if keys.isdisjoint(group.keys)]
            # An alert that fires goes on under its name.
            heir_of = min(earlier, key=lambda group: not group.record.is_lasting, default=None)
            group = self._group(members, keys, heir_of, names, now)
            windows = (calendar.covering(one.links, one.spell.last_seen) for one, _ in members)
            if (window := next(windows)) and all(windows):
                group.record = group.record.model_copy(update={"planned": window})
            self._groups.append(group)
        self._groups.sort(key=lambda group: group.record.began)
        if not before:
            return
        explained = {key for one, _ in suffering if one.incident for key in _keys_of(one, names)}
        for group in before:
            if group.record.is_lasting or explained.isdisjoint(group.keys):
                self._ended.append(group.record)

    @staticmethod
    def _group(
        members: list[Profiled], keys: set[Key], old: _Group | None, names: Names, now: float
    ) -> _Group:
        spells = [one.spell for one, _ in members]
        pairs = sorted({spell.count.pair for spell in spells})
        worst = min((one for one, _ in members), key=badness)
        profile = next(profile for one, profile in members if one is worst)
        unexplained_since = old.unexplained_since if old else now
        is_lasting = now - unexplained_since >= LASTING_S and any(s.is_lasting for s in spells)
        record = SymptomGroup(
            name=" to ".join(pairs[0]),
            kind=worst.spell.kind,
            began=round(min(spell.began for spell in spells), 3),
            last_seen=max(spell.last_seen for spell in spells),
            pairs=tuple(pairs[:_PAIRS_KEPT]),
            pair_count=len(pairs),
            worst=symptom_of(worst, profile),
            is_lasting=is_lasting,
            link_ids=tuple(map(names.id_of, worst.links)),
        )
        if old:
            record = _continued(old.record, record)
        return _Group(record, keys, unexplained_since)


def _continued(old: SymptomGroup, new: SymptomGroup) -> SymptomGroup:
    """Its pairs recover one by one, so the group keeps the most that it has had."""
    kept: dict[str, object] = {"began": min(old.began, new.began)}
    if old.is_lasting:
        kept |= {"name": old.name, "kind": old.kind, "is_lasting": True}
    elif old.pair_count > new.pair_count:
        kept |= {"pairs": old.pairs, "pair_count": old.pair_count}
    return new.model_copy(update=kept)


def _keys_of(suffering: Suffering, names: Names) -> list[Key]:
    is_slow = suffering.spell.kind == "delay"
    return [(is_slow, names.id_of(link)) for link in suffering.links]


def _alike(members: Sequence[Profiled], names: Names) -> Iterator[tuple[list[Profiled], set[Key]]]:
    sets: nx.utils.UnionFind[Key] = nx.utils.UnionFind()
    keys = [_keys_of(one, names) for one, _ in members]
    for own in keys:
        sets.union(*own)
    groups = defaultdict[Key, list[int]](list)
    for place, own in enumerate(keys):
        groups[sets[own[0]]].append(place)
    for places in groups.values():
        yield [members[n] for n in places], {key for n in places for key in keys[n]}
