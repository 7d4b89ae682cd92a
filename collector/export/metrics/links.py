"""These metrics tell of links and their faults."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import get_args
from urllib.parse import urlencode

from prometheus_client.core import Metric

from whichlink.collector.export.metrics.families import gauge, seconds
from whichlink.model.link_info import LinkInfo
from whichlink.model.verdict import Fault, Kind, Verdict

_KINDS = get_args(Kind)
_CAUSE_AWAITED_S = 30


def of_links(verdict: Verdict, uncovered: Collection[str]) -> Iterator[Metric]:
    links = verdict.links.items()
    uncovered = set(uncovered)
    faults = as_alerted(verdict)
    renamed = {(k, f.kind) for f in verdict.faults if f.names_one_link for k in f.alerted_as or ()}
    is_faulty = {
        (k, kind): False for k in verdict.links for kind in _KINDS if (k, kind) not in renamed
    }
    is_faulty |= {(f.links[0], f.kind): True for f in faults if f.names_one_link}
    yield gauge(
        "link_faulty",
        "1 if the evidence names this link alone.",
        "link kind",
        ((*key, value) for key, value in is_faulty.items()),
    )
    yield gauge(
        "link_suspect",
        "Present while the link is in a group that holds a bad one, or its fault is unconfirmed.",
        "link kind",
        sorted({(k, f.kind, 1) for f in faults if not f.names_one_link for k in f.links}),
    )
    yield gauge(
        "link_observed",
        "1 if there is a verdict on the link, 0 if it is unknown.",
        "link",
        ((name, link.state != "unknown") for name, link in links),
    )
    unknown = [(name, link) for name, link in links if link.reason]
    yield gauge(
        "link_unknown",
        "Present while the link is unknown, with the code of the reason.",
        "link reason",
        ((name, link.reason, 1) for name, link in unknown),
    )
    yield gauge(
        "link_unknown_info",
        "Present while the link is unknown, with what is wrong and what to do.",
        "link detail",
        ((name, link.detail, 1) for name, link in unknown),
    )
    yield gauge(
        "link_flapping",
        "Present while the link's fault is that it goes down again and again.",
        "link",
        sorted({(f.links[0], 1) for f in faults if f.flapping and f.names_one_link}),
    )
    yield gauge(
        "link_uncovered",
        "Present while no measurement of the plan crosses the link.",
        "link",
        ((name, 1) for name in verdict.links if name in uncovered),
    )
    yield gauge(
        "link_loss_ratio",
        "Share of packets that the link loses; for probes, there and back.",
        "link",
        ((name, link.loss) for name, link in links),
    )
    yield gauge(
        "link_loss_below_ratio",
        "For a healthy link: the loss that its packets rule out, with 95% confidence.",
        "link",
        ((name, link.loss_below) for name, link in links),
    )
    yield gauge(
        "link_delay_seconds",
        "Probes: the link's round trip. Taps: the least one-way delay of a path across it.",
        "link",
        ((name, seconds(link.delay_ms)) for name, link in links),
    )
    yield gauge(
        "link_added_delay_seconds",
        "Delay above the baseline.",
        "link",
        ((name, seconds(link.added_delay_ms)) for name, link in links),
    )
    sums = [(",".join(one.links), one) for one in verdict.sums]
    meaning = "Of links for which only the sum can be solved."
    yield gauge("group_loss_ratio", meaning, "links", ((name, one.loss) for name, one in sums))
    yield gauge(
        "group_delay_seconds", meaning, "links", ((n, seconds(s.delay_ms)) for n, s in sums)
    )

    rows = [(name, *item) for name, own in verdict.profiles.items() for item in own.items()]
    meaning, labels = "As one of several service profiles sees it.", "profile link"
    yield gauge(
        "profile_link_faulty", meaning, labels, ((p, n, k.state == "faulty") for p, n, k in rows)
    )
    yield gauge("profile_link_loss_ratio", meaning, labels, ((p, n, k.loss) for p, n, k in rows))
    yield gauge(
        "profile_link_delay_seconds",
        meaning,
        labels,
        ((p, n, seconds(k.delay_ms)) for p, n, k in rows),
    )


def of_faults(verdict: Verdict, url: str, plan: str | None) -> Iterator[Metric]:
    def address(fault: Fault) -> str:
        return (
            f"{url}/?{urlencode(({'plan': plan} if plan else {}) | {'incident': fault.incident})}"
        )

    faults = as_alerted(verdict)
    confirmed = [fault for fault in faults if not fault.or_else]
    groups = [fault for fault in confirmed if fault.links[1:] and not fault.node]
    yield gauge(
        "incident_unconfirmed",
        "Present while probes of only one kind show the fault, with what else it may be.",
        "subject kind or_else",
        sorted({(subject_of(f), f.kind, f.or_else, 1) for f in faults if f.or_else}),
    )
    yield gauge(
        "group_suspect",
        "Present while one of these links is bad, and the evidence cannot tell which.",
        "links kind",
        sorted({(subject_of(f), f.kind, 1) for f in groups}),
    )
    yield gauge(
        "group_member",
        "Present for each link of such a group.",
        "links link kind",
        sorted({(subject_of(f), link, f.kind, 1) for f in groups for link in f.links}),
    )
    yield gauge(
        "node_faulty",
        "Present while a router's links fail together.",
        "node kind",
        sorted({(fault.node, fault.kind, 1) for fault in confirmed if fault.node}),
    )
    yield gauge(
        "incident_confidence_ratio",
        "For each open incident. Its subject is a link, a group or a router.",
        "subject kind url",
        ((subject_of(fault), fault.kind, address(fault), fault.confidence) for fault in faults),
    )
    yield gauge(
        "incident_no_evidence_since_seconds",
        "The Unix time since which nothing has shown whether an open incident still lasts.",
        "subject kind",
        {
            (subject_of(f), f.kind): (subject_of(f), f.kind, f.no_evidence_since) for f in faults
        }.values(),
    )
    yield gauge(
        "incident_info",
        "Present for an open incident that affects only some traffic, with which that is.",
        "subject kind affects",
        sorted({(subject_of(f), f.kind, f.affects, 1) for f in faults if f.affects}),
    )
    yield gauge(
        "selective_drop_ratio",
        "The share of a pair's packets that is dropped for its addresses or ports, by no link.",
        "source target by",
        ((drop.source, drop.target, drop.by, drop.share) for drop in verdict.selective_drops),
    )
    kinds = [item.kind for item in verdict.unexplained]
    yield gauge(
        "measurements_unexplained",
        "Bad measurements that no link explains.",
        "kind",
        ((kind, kinds.count(kind)) for kind in _KINDS),
    )


def of_incidents(verdict: Verdict) -> Iterator[Metric]:
    """These give an alert its words. A label holds no figure, which would make new series."""
    faults = {(subject_of(fault), fault.kind): fault for fault in as_alerted(verdict)}.items()
    yield gauge(
        "incident_loss_ratio",
        "The share of packets that an open incident loses.",
        "subject kind",
        ((*key, fault.loss) for key, fault in faults),
    )
    yield gauge(
        "incident_delay_seconds",
        "The delay that an open incident adds.",
        "subject kind",
        ((*key, seconds(fault.delay_ms)) for key, fault in faults),
    )
    yield gauge(
        "incident_location_info",
        "Present for an open incident whose links have ports or labels, with those in words.",
        "subject kind ports circuit labels",
        ((*key, *_location(fault.where), 1) for key, fault in faults if fault.where),
    )
    yield gauge(
        "incident_impact_info",
        "Present for an open incident, with whose routes cross its links, in words.",
        "subject kind summary",
        ((*key, " ".join(fault.impact.sentences()), 1) for key, fault in faults if fault.impact),
    )
    causes = [(key, fault, fault.cause) for key, fault in faults if fault.cause]
    yield gauge(
        "incident_cause_info",
        "Present for an open incident if counters are read, with what they show.",
        "subject kind cause direction summary",
        ((*key, cause.code, cause.direction or "", cause.summary, 1) for key, _, cause in causes),
    )
    start = verdict.interval * verdict.interval_s
    yield gauge(
        "link_cause_awaited",
        "Present for at most 30 s, while a new fault's ports are about to be scraped.",
        "link kind",
        (
            (*key, 1)
            for key, fault, cause in causes
            if cause.code == "pending" and fault.names_one_link
            if start + verdict.interval_s - (fault.since or 0) <= _CAUSE_AWAITED_S
        ),
    )


def as_alerted(verdict: Verdict) -> list[Fault]:
    """Return the open incidents under the names that they opened with, so that alerts stay."""

    def renamed(fault: Fault, names: Mapping[str, str]) -> Fault:
        links = tuple(names.get(link, link) for link in fault.links)
        node = fault.node and names.get(fault.node, fault.node)
        return fault.model_copy(update={"links": links, "node": node})

    return [renamed(one, one.alerted_as) if one.alerted_as else one for one in verdict.faults]


def _location(where: Sequence[LinkInfo]) -> Iterator[str]:
    for texts in zip(*((i.ports, i.labels.get("circuit"), i.said) for i in where), strict=True):
        yield "; ".join(dict.fromkeys(filter(None, texts)))


def subject_of(fault: Fault) -> str:
    return fault.node or ",".join(sorted(fault.links))
