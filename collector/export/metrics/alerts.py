"""These metrics tell the alert rules what is due, and what maintenance excuses."""

from collections.abc import Iterator, Sequence

from prometheus_client.core import Metric

from whichlink.collector.export.metrics.families import gauge
from whichlink.collector.export.metrics.inventory import Labels, labelled, with_own
from whichlink.collector.export.metrics.links import as_alerted, subject_of
from whichlink.collector.windows import judged_links
from whichlink.model.link_info import LinkInfo
from whichlink.model.network import Network
from whichlink.model.plan import Plan
from whichlink.model.verdict import Fault, Severity, Verdict

# The rules set these, or drop them since they differ between the collectors of a pair.
_TAKEN = frozenset(
    {"alertname", "alertstate", "link", "links", "group", "or_else", "profile"}
    | {"node", "pod", "replica"}
)


def of_alerts(verdict: Verdict, network: Network) -> Iterator[Metric]:
    rows = [
        _labels_of(fault, severity, network)
        for fault in as_alerted(verdict)
        if not fault.planned
        for severity in fault.severities or ()
    ]
    rows += (
        {"about": "pairs", "group": one.name, "kind": one.kind, "severity": Severity.WARNING.value}
        for one in verdict.symptom_groups
        if one.is_lasting and not one.planned
    )
    distinct = {frozenset(labels.items()): labels for labels in rows}
    meaning = "Present for each alert that is due, with its severity and the link's labels."
    yield labelled("alert", meaning, distinct.values())


def of_maintenance(verdict: Verdict, plan: Plan) -> Iterator[Metric]:
    windows = verdict.maintenance
    covered = judged_links((link for one in windows for link in one.links), plan)
    yield gauge(
        "link_maintenance",
        "1 while a maintenance window covers the link.",
        "link",
        ((link, link in covered) for link in verdict.links),
    )
    dark = judged_links((link for one in windows for link in one.dark_links), plan)
    yield gauge(
        "link_behind_maintenance",
        "Present while the link is measured only across links that are in maintenance.",
        "link",
        ((link, 1) for link in verdict.links if link in dark),
    )
    yield gauge(
        "agent_behind_maintenance",
        "Present while maintenance may cut the agent off.",
        "agent",
        sorted({(agent, 1) for one in windows for agent in one.dark_agents}),
    )


def _labels_of(fault: Fault, severity: Severity, network: Network) -> Labels:
    subject = subject_of(fault)
    labels = {"subject": subject, "kind": fault.kind, "severity": severity.value}
    if fault.profile:
        labels["profile"] = fault.profile
    if fault.or_else:
        labels |= {"about": "unconfirmed", "or_else": fault.or_else}
    elif fault.node:
        labels["about"] = "router"
    elif fault.links[1:]:
        labels |= {"about": "group", "links": subject}
    else:
        labels |= {"about": "link", "link": subject}
    if fault.node:
        own = network.nodes[fault.node].labels if fault.node in network.nodes else {}
    else:
        own = _shared(fault.where or (), len(fault.links))
    return {key: text for key, text in with_own(labels, own, _TAKEN).items() if text}


def _shared(infos: Sequence[LinkInfo], links: int) -> Labels:
    """A group has the labels that all its links have. One link also has those of its ends."""
    if len(infos) < links:
        return {}
    first, *others = infos
    if others:
        own = first.labels.items()
        return {k: text for k, text in own if all(one.labels.get(k) == text for one in others)}
    sides = zip(("from", "to"), first.end_labels, strict=True)
    return first.labels | {f"{side}_{k}": text for side, end in sides for k, text in end.items()}
