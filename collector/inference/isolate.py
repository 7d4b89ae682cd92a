"""Isolates a failed link from the stations whose probes stopped arriving as planned.

Bejerano and Rastogi, "Robust Monitoring of Link Delays and Faults in IP Networks", V-B.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple


class Watch(NamedTuple):
    """This is a station's clear result for one link. A link without one is not monitored."""

    station: str
    path: tuple[str, ...]  # the links from the station; the last is the watched one
    failed: bool


def isolate_failures(watches: Sequence[Watch]) -> list[tuple[str, ...]]:
    """Return groups of links that each hold a failed one.

    With a single failure, and results from all stations, the group is that one link.

    Equation 1 assumes a single failure. Where it leaves no link, each failed watch with nothing
    failed before it yields a group: its own link, and those before it that nobody vouches for.
    """
    failed = sorted((watch for watch in watches if watch.failed), key=lambda w: len(w.path))
    if not failed:
        return []
    candidates = equation_1(watches)
    if candidates and all(candidates <= set(watch.path) for watch in failed):
        return [tuple(link for link in failed[0].path if link in candidates)]

    working = {watch.path[-1] for watch in watches if not watch.failed}
    groups: list[tuple[str, ...]] = []
    blamed: set[str] = set()
    for watch in failed:
        if blamed.isdisjoint(watch.path):
            groups.append(tuple(link for link in watch.path if link not in working))
            blamed.update(groups[-1])
    return groups


def equation_1(watches: Sequence[Watch]) -> set[str]:
    """Return the candidates of every alarmed station, less the links that quiet ones monitor."""
    by_station: defaultdict[str, list[Watch]] = defaultdict(list)
    for watch in watches:
        by_station[watch.station].append(watch)
    alarmed: list[set[str]] = []
    cleared: set[str] = set()
    for own in by_station.values():
        monitored = {watch.path[-1] for watch in own}
        if failed_paths := [watch.path for watch in own if watch.failed]:
            nearest = min(failed_paths, key=len)
            alarmed.append(set(nearest) - monitored | {nearest[-1]})
        else:
            cleared |= monitored
    return set.intersection(*alarmed) - cleared if alarmed else set()
