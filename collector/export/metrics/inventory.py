"""These metrics carry the ports and labels of the network file."""

import re
from collections.abc import Container, Iterable, Iterator, Mapping

from prometheus_client.core import Metric

from whichlink.model.link_info import LinkInfo
from whichlink.model.plan import Plan

# Prometheus or the collector sets these.
_RESERVED = frozenset({"instance", "job", "plan", "shard", "le", "quantile"})

Labels = dict[str, str]


class Inventory:
    """The labels are made once for each plan, since a large network has many."""

    def __init__(self, plan: Plan) -> None:
        self.plan, network = plan, plan.network
        self._links = [_of_link(LinkInfo.of(network, link)) for link in plan.links]
        self._nodes = [
            with_own({"node": name}, node.labels)
            for name, node in network.nodes.items()
            if node.labels
        ]

    def metrics(self, judged: Container[str]) -> Iterator[Metric]:
        meaning = "Always 1. It has the link's ends, ports and labels, and its ends' labels."
        yield labelled("link_info", meaning, (one for one in self._links if one["link"] in judged))
        yield labelled("node_info", "Present for a node that has labels, with those.", self._nodes)


def labelled(name: str, meaning: str, rows: Iterable[Labels]) -> Metric:
    family = Metric(f"whichlink_{name}", meaning, "gauge")
    for labels in rows:
        family.add_sample(family.name, dict(labels), 1)
    return family


def _of_link(info: LinkInfo) -> Labels:
    labels, of_ends = {"link": info.link}, Labels()
    for end, side in enumerate(("from", "to")):
        labels[side] = info.ends[end]
        labels[f"{side}_interface"] = info.interfaces[end] or ""
        labels[f"{side}_members"] = ",".join(pair[end] or "" for pair in info.members)
        of_ends |= {f"{side}_{key}": value for key, value in info.end_labels[end].items()}
    return {
        key: text for key, text in with_own(with_own(labels, of_ends), info.labels).items() if text
    }


def with_own(labels: Labels, own: Mapping[str, str], taken: Container[str] = ()) -> Labels:
    """Add the operator's labels, under names that Prometheus allows and that are still free."""
    for key, value in own.items():
        name = re.sub(r"\W", "_", key, flags=re.ASCII)
        while name in labels or name in _RESERVED or name in taken or not name[0].isalpha():
            name = f"label_{name}"
        labels = labels | {name: value}
    return labels
