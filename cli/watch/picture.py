"""Draws what `watch` shows: the verdict, and below it the tree of hops."""

from collections import defaultdict
from collections.abc import Iterator

from rich.console import Group
from rich.table import Table
from rich.text import Text

from whichlink.cli.verdict_text import fault_line, trouble_line
from whichlink.cli.watch.hop_figures import INTERVALS_SHOWN, HopFigures
from whichlink.cli.watch.host_names import HostNames
from whichlink.cli.words import count
from whichlink.collector.topology.discovery.discovery import Discovery
from whichlink.collector.topology.discovery.star import Star
from whichlink.model.route import Hop
from whichlink.model.verdict import Verdict

_WAY_BACK = "One host cannot see the way back. A fault may lie there, if it differs."
_MARKS = {"faulty": "◀ bad link", "suspect": "◀ suspect link"}


def headlines(verdict: Verdict) -> Iterator[Text]:
    for fault in verdict.faults:
        other = f"; or it is {fault.or_else}" if fault.or_else else ""
        affects = f"; it affects {fault.affects}" if fault.affects else ""
        yield Text(f"{fault_line(fault)}{affects}{other}", "bold red")
    healthy, unknown = len(verdict.links_in("healthy")), len(verdict.links_in("unknown"))
    if verdict.faults:
        return
    if verdict.symptoms:
        yield Text(f"No link is blamed, but {verdict.symptoms[0].description}.", "bold yellow")
        causes = dict.fromkeys(one.cause for one in verdict.unexplained if one.cause)
        yield from (Text(f"{cause}.", "bold yellow") for cause in causes)
        return
    topology = verdict.topology
    more = " Tracing goes on." if topology and topology.exploring else ""
    if not verdict.links and not (topology and topology.unreached):
        yield Text("Tracing the routes.", "bold")
    elif unknown or not healthy:
        yield Text(f"No link is blamed: {healthy} healthy, {unknown} unknown.{more}", "bold")
    else:
        links = count(healthy, "link")
        yield Text(f"No link is losing or delaying packets: {links} healthy.{more}", "bold green")


class Picture:
    def __init__(
        self, discovery: Discovery, scheme: Star, names: HostNames, figures: HopFigures
    ) -> None:
        self._discovery, self._scheme = discovery, scheme
        self._names, self._figures = names, figures

    def of(self, verdict: Verdict) -> Group:
        table = Table(box=None, pad_edge=False)
        table.add_column("hop", overflow="ellipsis", no_wrap=True)
        for heading in ("loss", "delay"):
            table.add_column(heading, justify="right", no_wrap=True, min_width=len(heading))
        table.add_column(f"last {INTERVALS_SHOWN} intervals", no_wrap=True)
        table.add_column("")
        onward = self._onward()
        for root in self._scheme.hosts:
            table.add_row(Text(f"{root} (this host)"))
            for branch, hop, is_again in _branches(onward, root, {root}):
                note = self._note(hop, verdict, is_again)
                table.add_row(
                    Text(branch + self._label(hop.head)), *self._figures.cells(hop.head), note
                )
        notes = [trouble_line(trouble) for trouble in verdict.troubles]
        for target in verdict.topology.unreached if verdict.topology else ():
            notes.append(
                f"{target} does not answer, so the way to it is shown as far as it is known."
            )
        return Group(*headlines(verdict), "", table, "", *map(Text, notes), Text(_WAY_BACK, "dim"))

    def _onward(self) -> dict[str, dict[Hop, None]]:
        """Return each node's hops, in the order of the targets."""
        onward, routes = defaultdict[str, dict[Hop, None]](dict), self._discovery.atlas.routes
        places = {target: place for place, target in enumerate(self._scheme.ends(()))}
        for walk in sorted(routes, key=lambda walk: places.get(walk[-1], len(places))):
            for hop in routes[walk]:
                onward[hop.tail][hop] = None
        return onward

    def _label(self, node: str) -> str:
        if not (address := self._discovery.atlas.network.nodes[node].address):
            return "* (silent)"
        return f"{node} {self._names.of(str(address))}".rstrip()

    def _note(self, hop: Hop, verdict: Verdict, is_again: bool) -> Text:
        status = verdict.links.get(hop.link)
        if status and status.state in _MARKS:
            return Text(_MARKS[status.state], "bold red")
        if hop.head in verdict.policed:
            return Text("ICMP limit only", "yellow")
        if status and status.reason:
            return Text(f"unknown: {status.reason}", "dim")
        return Text("goes on as above" if is_again else "", "dim")


def _branches(
    onward: dict[str, dict[Hop, None]], node: str, drawn: set[str], indent: str = ""
) -> Iterator[tuple[str, Hop, bool]]:
    """A row of hops without a fork stays in one column, since routes may be thirty hops long."""
    hops = list(onward.get(node, ()))
    for hop in hops:
        is_last, is_again = hop is hops[-1], hop.head in drawn
        drawn.add(hop.head)
        branch, below = (
            ("", "") if len(hops) == 1 else ("└─ ", "   ") if is_last else ("├─ ", "│  ")
        )
        yield indent + branch, hop, is_again and hop.head in onward
        if not is_again:
            yield from _branches(onward, hop.head, drawn, indent + below)
