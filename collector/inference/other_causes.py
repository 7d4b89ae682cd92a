"""Lists the causes that are neither a link of the map nor a whole router.

- A *responder* is a router that answers probes badly, but forwards well.
- A *stand-in* is something else that a reading has tested beside its links, and that no other
  readings have cleared: its router's own answers, an unknown way back, a filter, or a tap's feed.
- A *hidden link* is one that several of the map's may be, though no trace shows it.
- A *direction* is one way of a link, which only some of the round trips across the link take.
- A *flow fault* is a link that loses the probes to one target, and spares those to the routers.
- A *view fault* is a link that harms one IP version or VRF, and spares the others.
- A *queue* is a link that drops bursts, and spares the traffic between them.
- A *missing route* is a router's route to one node, which it lacks or which leads in a circle.

All but the responders are listed only where there are bad readings that they could explain.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from itertools import starmap
from typing import NamedTuple

import numpy as np

from whichlink.collector.evidence.reading import own_answers_of
from whichlink.collector.inference import priors
from whichlink.collector.inference.table import Floats, Mask, Table
from whichlink.model.plan import Measurement, Plan
from whichlink.model.route import Hop
from whichlink.model.view import View, covers


class CauseIs(Enum):
    RESPONDER = auto()
    STAND_IN = auto()
    HIDDEN_LINK = auto()
    DIRECTION = auto()
    FLOW_FAULT = auto()
    VIEW_FAULT = auto()
    QUEUE = auto()
    MISSING_ROUTE = auto()


_PRIORS = {
    CauseIs.RESPONDER: priors.RESPONDER,
    CauseIs.STAND_IN: priors.STAND_IN,
    CauseIs.HIDDEN_LINK: priors.HIDDEN_LINK,
    CauseIs.DIRECTION: priors.DIRECTION,
    CauseIs.FLOW_FAULT: priors.FLOW_FAULT,
    CauseIs.VIEW_FAULT: priors.VIEW_FAULT,
    CauseIs.QUEUE: priors.QUEUE,
    CauseIs.MISSING_ROUTE: priors.MISSING_ROUTE,
}


class OtherCause(NamedTuple):
    kind: CauseIs
    description: str
    rows: Sequence[int]  # of the readings that meet it
    responder: str | None = None  # the router, if it is one's own answers
    links: Sequence[int] = ()  # the columns of the map's links that stand for it
    shares: Sequence[float] = ()  # of each reading's packets that meet it, unless all do
    affects: str | None = None
    view: View | None = None

    @property
    def prior(self) -> float:
        """This is a multiple of a link's."""
        return _PRIORS[self.kind]


def responders(table: Table) -> list[OtherCause]:
    rows = defaultdict[tuple[str, bool], list[int]](list)
    for row, router in table.responders.items():
        rows[router, table.readings[row].measurement.is_of_a_hop].append(row)
    return [
        OtherCause(CauseIs.RESPONDER, f"just the answers of {router}", own, router)
        for (router, _), own in rows.items()
    ]


def stand_ins(table: Table, is_bad: Mask) -> list[OtherCause]:
    """Nothing tells where another way back parts from the route, so each link is tried for that."""
    if not table.has_or_else:
        return []
    bad = [table.readings[row] for row in np.flatnonzero(is_bad).tolist()]
    routers = {own_answers_of(one.measurement): one.responder for one in bad if one.responder}
    places = dict.fromkeys(
        (text, link) for one in bad for text in one.or_else for link in one.links
    )

    def stand_in(text: str, link: str) -> OtherCause:
        across = table.rows_across(table.routes.columns[link])
        rows = tuple(row for row in across if text in table.readings[row].or_else)
        return OtherCause(CauseIs.STAND_IN, text, rows, routers.get(text))

    return list(dict.fromkeys(starmap(stand_in, places)))


def feeds(table: Table, is_slow: Mask, least_ms: float) -> Iterator[OtherCause]:
    """Only a route that starts at a tap can clear its feed of a delay that varies as in a queue."""
    if not table.has_packets:
        return
    ending = defaultdict[str, list[int]](list)
    starting = set[str]()
    for row in np.flatnonzero(~np.isnan(table.added_ms)).tolist():
        monitors = table.readings[row].measurement.monitors
        starting.add(monitors[0])
        ending[monitors[-1]].append(row)
    for tap, rows in ending.items():
        varies = table.spread_ms[rows].min() >= least_ms / 2
        if varies and tap not in starting and is_slow[rows].any():
            yield OtherCause(CauseIs.STAND_IN, f"a queue in the mirror of {tap}", rows)


def flow_faults(table: Table, is_bad: Mask) -> Iterator[OtherCause]:
    """Only traffic like that which suffers can clear a link of such a fault."""
    if not table.has_or_else:  # so no router answers any reading
        return
    bad = (table.readings[row] for row in np.flatnonzero(is_bad).tolist())
    places = {
        (link, own.target) for r in bad if (own := r.measurement.own_flow) for link in r.links
    }
    for link, target in sorted(places):
        column = table.routes.columns[link]
        across = {row: table.readings[row].measurement for row in table.rows_across(column)}
        own_rows = [r for r, m in across.items() if m.own_flow and m.destination == target]
        if len(own_rows) < len(across):
            yield OtherCause(
                CauseIs.FLOW_FAULT,
                f"{link}, for the traffic to {target} alone",
                own_rows,
                links=[column],
                shares=[(across[row].shares or {}).get(link, 1.0) for row in own_rows],
                affects=f"the traffic to {target}, but not the probes to the routers",
            )


def queues(table: Table, loss: Floats) -> Iterator[OtherCause]:
    """Each route loses as much as it has packets in the bursts, which its own loss shows."""
    if not table.has_packets:
        return
    rows = defaultdict[tuple[str, str], list[int]](list)
    for row in np.flatnonzero(loss).tolist():
        if bursts := table.readings[row].bursts:
            for link in bursts.links:
                rows[link, bursts.description].append(row)
    for (link, description), own in rows.items():
        yield OtherCause(
            CauseIs.QUEUE,
            f"the queue of {link}",
            own,
            links=[table.routes.columns[link]],
            shares=(loss[own] / loss[own].max()).tolist(),
            affects=description,
        )


def view_faults(table: Table, is_bad: Mask) -> Iterator[OtherCause]:
    """Of the views that hold the same readings of a link, the widest is taken."""
    if not table.has_views:
        return
    for column in np.flatnonzero(table.sum_by_link(is_bad)).tolist():
        link = table.routes.links[column]
        across = {row: table.readings[row].measurement for row in table.rows_across(column)}
        bad = dict.fromkeys(one.view for row, one in across.items() if one.view and is_bad[row])
        families = (View(family=view.family) for view in bad)
        vrfs = (View(vrf=view.vrf) for view in bad)
        listed = {tuple(across)}
        for view in (*families, *vrfs, *bad):
            rows = tuple(row for row, one in across.items() if covers(view, one.view))
            if rows not in listed:
                listed.add(rows)
                yield OtherCause(
                    CauseIs.VIEW_FAULT,
                    f"{link}, for {view.description} alone",
                    rows,
                    links=[column],
                    shares=[table.matrix[row, column] for row in rows],
                    affects=f"{view.description} only",
                    view=view,
                )


def directions(plan: Plan, table: Table, is_bad: Mask) -> Iterator[OtherCause]:
    """Routers that spray give a direction its share of every reading, with no chance of hashing."""
    if not plan.is_traced or not table.is_split.any():
        return
    for column in np.flatnonzero(table.sum_by_link(is_bad)).tolist():
        across = {row: table.readings[row].measurement for row in table.rows_across(column)}
        if not any(one.directed_shares for one in across.values()):
            continue
        link = table.routes.links[column]
        for hop in plan.network.link_hops[link]:
            shares = {row: _share_on(one, hop) for row, one in across.items()}
            shares = {row: share for row, share in shares.items() if share}
            if is_bad[list(shares)].any():
                most = max(shares.values())
                scaled = [share / most for share in shares.values()]
                yield OtherCause(CauseIs.DIRECTION, hop.name, list(shares), None, [column], scaled)


def _share_on(measurement: Measurement, hop: Hop) -> float:
    if measurement.directed_shares:
        return measurement.directed_shares.get(hop.name, 0)
    return (measurement.shares or {}).get(hop.link, 1)
