"""Explains one verdict. It holds all that it needs, so other threads may use it at any time."""

from collections.abc import Sequence
from typing import NamedTuple

from whichlink.collector.incidents.workings import WorkingsOn
from whichlink.collector.topology.names import Names
from whichlink.model.errors import InputError
from whichlink.model.explanation import Explanation
from whichlink.model.link_info import LinkInfo
from whichlink.model.plan import Plan
from whichlink.model.verdict import Verdict


class Explainer(NamedTuple):
    plan: Plan
    names: Names
    verdict: Verdict
    workings: Sequence[WorkingsOn]  # for each profile

    def explain(self, name: str) -> list[Explanation]:
        """Explain each link that the name stands for."""
        links = sorted(self.plan.links_named(self.names.current(name)))
        for link in (link for link in links if link not in self.verdict.links):
            shards = range(len(self.plan.shards or ()))
            owner = next(shard for shard in shards if link in self.plan.links_of_shard(shard))
            raise InputError(f"shard {owner} judges {link}, so ask that collector")
        return [
            Explanation.of(
                LinkInfo.of(self.plan.network, link),
                self.verdict,
                [workings_on(link) for workings_on in self.workings],
            )
            for link in links
        ]
