"""Explains one verdict. It holds all that it needs, so other threads may use it at any time."""

from collections.abc import Sequence
from typing import NamedTuple

from whichlink.collector.incidents.workings import WorkingsOn
from whichlink.collector.link_names import link_named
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

    def links_named(self, text: str) -> list[str]:
        """Return the plan's names for the link that an operator means, also by an earlier name."""
        name = self.names.current(link_named(self.plan.network, self.names.current(text)))
        return sorted(self.plan.links_named(name))

    def judged_links(self, text: str) -> list[str]:
        """Return the same, if this collector judges them."""
        links = self.links_named(text)
        for link in (link for link in links if link not in self.verdict.links):
            shards = range(len(self.plan.shards or ()))
            owner = next(shard for shard in shards if link in self.plan.links_of_shard(shard))
            raise InputError(f"shard {owner} judges {link}, so ask that collector")
        return links

    def explain(self, name: str) -> list[Explanation]:
        """Explain each link that the name stands for."""
        return [
            Explanation.of(
                LinkInfo.of(self.plan.network, link),
                self.verdict,
                [workings_on(link) for workings_on in self.workings],
            )
            for link in self.judged_links(name)
        ]
