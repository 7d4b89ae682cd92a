"""Widens a fault over the stretches of silent hops that may share a link which no trace shows.

Traces that fall silent after one router get a stretch each, though they may all go on to the same
next router. If that link is bad, the stretches lose together, and the map's nearest common link is
blamed in its place.
"""

from collections import defaultdict

from whichlink.collector.inference.table import Table
from whichlink.model.plan import Plan
from whichlink.model.verdict import Finding


class HiddenLinks:
    def __init__(self, plan: Plan) -> None:
        nodes = plan.network.nodes
        self._routers: dict[str, str] = {}  # by each link from a known router into a stretch
        for name, link in plan.network.named_links.items() if plan.is_traced else ():
            known = [end for end in link.ends if nodes[end].address]
            if len(known) == 1:
                self._routers[name] = known[0]

    def widened(self, fault: Finding, table: Table) -> Finding:
        if not self._routers or fault.node:
            return fault
        routes = [one.links for one in table.readings_of(fault.accusing)]
        is_clear = ~table.crossing(fault.links) & (table.lost < table.sent)
        crossed = table.sum_by_link(is_clear)
        cleared = {k for links in routes for k in links if crossed[table.routes.columns[k]]}
        left_by = defaultdict[str, dict[int, list[str]]](dict)
        for number, links in enumerate(routes):
            for link in (link for link in links if link in self._routers and link not in cleared):
                left_by[self._routers[link]].setdefault(number, []).append(link)
        shared = (own.values() for own in left_by.values() if len(own) == len(routes) > 1)
        hidden = (link for own in shared for links in own for link in links)
        return fault.with_fields(links=tuple(dict.fromkeys((*fault.links, *hidden))))
