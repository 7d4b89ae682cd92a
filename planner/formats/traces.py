"""Turns the hops of a trace into links and observed paths.

Two nodes are linked only if each was the sole replier at successive hops. A silent hop, or one
with several repliers, cuts the trace in two.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from ipaddress import ip_address
from itertools import pairwise

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.source import Origin

Trace = Mapping[int, tuple[Origin, Collection[str]]]
"""Who replied at each hop. Hop 0 is the host that sent the probes."""

SILENT = "???"


def add_traces(draft: Draft, traces: Collection[Trace]) -> None:
    linked: set[frozenset[str]] = set()
    for trace in traces:
        for stretch in _stretches(draft, trace):
            for name, origin in stretch.items():
                draft.node(origin, name)
                with suppress(ValueError):
                    draft.node(origin, name, address=ip_address(name))
            for ends in pairwise(stretch):
                if frozenset(ends) not in linked:
                    linked.add(frozenset(ends))
                    draft.link(stretch[ends[1]], *ends)
            if len(stretch) > 1:
                draft.observed_path(next(iter(stretch.values())), list(stretch))
    draft.note("each address in a trace is taken as a node, though a router has several")


def _stretches(draft: Draft, trace: Trace) -> list[dict[str, Origin]]:
    stretches: list[dict[str, Origin]] = []
    last_hop = None
    for hop, (origin, repliers) in sorted(trace.items()):
        # Every vantage point may call itself localhost.
        names = set(repliers) - {SILENT, "localhost"}
        if len(names) != 1:
            if hop:
                why = "hops with several repliers" if names else "silent hops"
                draft.note(
                    f"{why}, across which no link is assumed", f"{origin.source.name} hop {hop}"
                )
            continue
        name = names.pop()
        if last_hop != hop - 1 or name in stretches[-1]:
            stretches.append({})
        stretches[-1][name], last_hop = origin, hop
    return stretches
