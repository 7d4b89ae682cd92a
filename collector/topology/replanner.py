"""Makes a new plan whenever the network that is followed has changed."""

from collections.abc import Callable
from operator import attrgetter

from whichlink.collector.topology.follower import Follower, Sources
from whichlink.collector.topology.merging import described_as, updated
from whichlink.collector.topology.state import PlanUpdate
from whichlink.model.errors import InputError
from whichlink.model.network import Network
from whichlink.model.network_file import LINK_ROUTING_KEYS, NODE_ROUTING_KEYS
from whichlink.model.plan import Plan
from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.readers import parse_into
from whichlink.planner.replanning import replan

_WITHDRAWN_KEPT_S = 7 * 86400


class PlanFollower(Follower):
    def __init__(
        self, plan: Plan, sources: Sources, check_shards: Callable[[int], None] | None = None
    ) -> None:
        super().__init__(sources)
        self._check_shards = check_shards
        self._first, self._network = plan, plan.network
        self._latest = plan
        self._withdrawn_at: dict[str, float] = {}

    def _look(self, now: float, is_reload: bool) -> PlanUpdate:
        if is_reload and self._sources.plan:
            loaded = Plan.load(self._sources.plan)
            if self._check_shards:
                self._check_shards(len(loaded.shards or ()))
            self._first, self._texts = loaded, None
        if not (texts := self._read()):
            self._problem = None
            return PlanUpdate(now, _hashed(self._first))
        if texts == self._texts:
            return PlanUpdate(now, problem=self._problem)
        self._texts, is_live = texts, bool(self._sources.command)
        read = parse_into(draft := Draft(is_quiet=True), texts)
        network, withdrawn = updated(
            self._network if is_live and not is_reload else self._first.network, read, is_live
        )
        if draft.missing and not withdrawn <= self._withdrawn_at.keys():
            raise InputError(
                f"{texts[0][0]} may be cut short: it lacks the LSP of {draft.missing[0]}, "
                "which a neighbour still lists"
            )
        self._withdrawn_at = {link: self._withdrawn_at.get(link, now) for link in withdrawn}
        if is_reload:
            self._withdrawn_at = dict.fromkeys(withdrawn, -_WITHDRAWN_KEPT_S)
        failed = [link for link, at in self._withdrawn_at.items() if now - at < _WITHDRAWN_KEPT_S]
        update = PlanUpdate(now, withdrawn=tuple(failed))
        if is_reload or _routing_facts(network) != _routing_facts(self._network):
            update = self._plan(network, withdrawn, update)
        plan = update.plan or self._latest
        if (described := described_as(plan.network, network)) != plan.network:
            plan = plan.with_fields(network=described)
        self._latest, self._network, self._problem = _hashed(plan), network, None
        return update._replace(plan=plan)

    def _plan(self, network: Network, withdrawn: set[str], update: PlanUpdate) -> PlanUpdate:
        if _routing_facts(network) == _routing_facts(self._first.network):
            return update._replace(plan=self._first)
        plan, lost, restored_by = replan(self._first, network, withdrawn)
        return update._replace(plan=plan, lost_links=lost, restored_by=restored_by)


def _hashed(plan: Plan) -> Plan:
    _ = plan.edition  # here, and not in the collector's own loop
    return plan


def _routing_facts(network: Network) -> object:
    of_nodes = attrgetter(
        "address", "ipv6_address", "vrfs", "prefixes", "mirror", *NODE_ROUTING_KEYS
    )
    of_links = attrgetter("ends", "weight", "addresses", "mirror", *LINK_ROUTING_KEYS)
    nodes = {name: of_nodes(node) for name, node in network.nodes.items()}
    return nodes, list(map(of_links, network.links)), network.paths, network.ecmp
