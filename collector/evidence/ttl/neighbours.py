"""Compares a station's counts along one route, as the reader of a traceroute would.

- Loss that later hops do not share is the answering router's own.
- Loss that begins at once at two routers in a row, behind one that loses nothing, is the route's.
  It need not wait for a trial of each router.
- So is an outage that two routers in a row share.
- A dead route ends after the last router that answers.
"""

from collections import defaultdict
from collections.abc import Container, Sequence

from whichlink.collector.evidence.counts import PathCount
from whichlink.collector.rate_tests import Tally

_CONTRAST = 4  # the factor by which the probes that pass a router must fare better than its own

Links = tuple[str, ...]


def compare_with_neighbours(
    counts: Sequence[PathCount], were_clean: Container[str], in_outage: Container[str]
) -> None:
    """`were_clean` are the lossy measurements that lost nothing in the interval before."""
    if not (lossy := [count for count in counts if count.evidence.lost]):
        return
    by_links = {count.measurement.links: count for count in counts}
    passing = defaultdict[Links, Tally](Tally)  # by the links up to a router
    for links, count in by_links.items():
        if not count.measurement.shares:  # or else the replies take other ways
            for end in range(1, len(links)):
                passing[links[:end]] = passing[links[:end]].plus(count.evidence)
    for count in lossy:
        links = count.measurement.links
        if not count.measurement.shares and _is_far_below(passing[links], count.evidence):
            count.put_down_to_the_router()
    for count in lossy:
        links = count.measurement.links
        before = [by_links[links[:end]] for end in range(len(links)) if links[:end] in by_links]
        if count.cut and not count.at:
            answering = [one.measurement.route[-1] for one in before if one.lost < one.sent]
            count.at = answering[-1] if answering else None
        if not before:
            continue
        are_out = all(one.lost and one.measurement.id in in_outage for one in (count, before[-1]))
        if are_out or _begin_together(count, before, were_clean):
            count.is_doubted = False
            before[-1].is_doubted = False


def _begin_together(
    count: PathCount, before: Sequence[PathCount], were_clean: Container[str]
) -> bool:
    """`before` are the counts of the routers on its way, in order."""
    both = count, before[-1]
    if not all(one.evidence.lost and one.measurement.id in were_clean for one in both):
        return False
    are_alike = not count.evidence.is_below(before[-1].evidence)
    return are_alike and any(_is_far_below(one.evidence, before[-1].evidence) for one in before)


def _is_far_below(one: Tally, other: Tally) -> bool:
    return one.share * _CONTRAST < other.share and one.is_below(other)
