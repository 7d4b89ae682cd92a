"""A view is a verdict as `watch` shows it: with names, and with links in the order of the route."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from whichlink.cli.watch.host_names import HostNames
from whichlink.cli.watch.owners import Owners
from whichlink.model.target import HopStatus, TargetStatus
from whichlink.model.verdict import Fault, Verdict

THIS_HOST = "this host"

_ADDRESS = re.compile(r"[0-9a-f]*[.:][0-9a-f.:]*[0-9a-f]")


@dataclass(frozen=True)
class View:
    verdict: Verdict
    names: Mapping[str, str]  # by address

    @staticmethod
    def of(verdict: Verdict, names: HostNames, owners: Owners | None = None) -> "View":
        def named(hop: HopStatus) -> HopStatus:
            if not hop.address:
                return hop
            number, owner = owners.of(hop.address) if owners else (None, None)
            update = {"name": names.of(hop.address), "as_number": number, "owner": owner}
            return hop.model_copy(update=update)

        targets = tuple(
            one.model_copy(update={"routes": tuple(tuple(map(named, own)) for own in one.routes)})
            for one in verdict.targets
        )
        ttls = {hop.link: hop.ttl for one in targets for route in one.routes for hop in route}
        faults = tuple(_in_order(fault, ttls) for fault in verdict.faults)
        known = {address: name for address in addresses_in(verdict) if (name := names.of(address))}
        return View(verdict.model_copy(update={"targets": targets, "faults": faults}), known)

    def name_of(self, address: str | None) -> str:
        if address is None or address in self.verdict.agents:
            return THIS_HOST
        return self.names.get(address, address)

    def with_names(self, text: str) -> str:
        """Put the names in the place of the addresses, as in a link's name."""
        return _ADDRESS.sub(lambda match: self.name_of(match[0]), text)

    def faults_of(self, target: TargetStatus) -> list[Fault]:
        return [fault for fault in self.verdict.faults if fault.incident in target.incidents]


def addresses_in(verdict: Verdict) -> Iterator[str]:
    for target in verdict.targets:
        hops = (hop.address for route in target.routes for hop in route)
        yield from filter(None, (*hops, target.at))


def _in_order(fault: Fault, ttls: dict[str | None, int]) -> Fault:
    places = sorted(range(len(fault.links)), key=lambda place: ttls.get(fault.links[place], 0))
    update = {"links": tuple(fault.links[place] for place in places)}
    if fault.link_ids:
        update["link_ids"] = tuple(fault.link_ids[place] for place in places)
    return fault.model_copy(update=update)
