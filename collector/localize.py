"""Names the links behind bad readings, by boolean tomography.

For one fault this is the rule of Agrawal, Naidu and Rastogi (section I-C): the bad link lies on
every bad path and on no good one. Two things keep it from blaming a healthy link:

- Being under the threshold does not make a path good. It must show that it lacks the fault.
- Where bad paths share no link there are several faults. A group is then all the links of one bad
  path that nothing clears, so it is sure to hold a bad one.
"""

from collections import defaultdict
from collections.abc import Iterable

from whichlink.collector.reading import Reading
from whichlink.collector.symptoms import MAX_DOUBT, Symptom
from whichlink.model.verdict import Fault


def localize(readings: Iterable[Reading], symptom: Symptom) -> list[Fault]:
    relevant = [reading for reading in readings if symptom.applies(reading)]
    accusers = [reading for reading in relevant if symptom.accuses(reading)]
    accusing = _by_link(accusers)
    others = _by_link(reading for reading in relevant if not symptom.accuses(reading))
    doubts = {link: symptom.clearing_doubt(accusing[link], others[link]) for link in accusing}
    suspects = {
        reading: {link for link in reading.links if doubts[link] >= MAX_DOUBT}
        for reading in accusers
    }

    faults = []
    explained: set[Reading] = set()
    for seed in sorted(accusers, key=lambda reading: len(suspects[reading])):
        if seed in explained or not suspects[seed]:
            continue
        related = {reading for link in suspects[seed] for reading in accusing[link]} - explained
        group = set.intersection(*(suspects[reading] for reading in related)) or suspects[seed]
        explained.update(reading for link in group for reading in accusing[link])

        doubt = min(symptom.accusing_doubt(accusing[link] + others[link]) for link in group)
        if doubt >= MAX_DOUBT:
            continue  # the paths are bad, but no link by itself is over the threshold
        links = [link for link in seed.links if link in group]
        bad = [reading for reading in accusing[links[0]] if group.issubset(reading.links)]
        crossing = bad + [reading for reading in others[links[0]] if group.issubset(reading.links)]
        doubt += sum(doubts[link] for link in seed.links if doubts[link] < MAX_DOUBT)
        cleared = (link for reading in bad for link in reading.links if doubts[link] < MAX_DOUBT)
        clearing = dict.fromkeys(reading for link in cleared for reading in others[link])
        faults.append(symptom.fault(links, doubt, bad, list(clearing), crossing))
    return faults


def _by_link(readings: Iterable[Reading]) -> defaultdict[str, list[Reading]]:
    crossing: defaultdict[str, list[Reading]] = defaultdict(list)
    for reading in readings:
        for link in reading.links:
            crossing[link].append(reading)
    return crossing
