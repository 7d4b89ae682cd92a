"""These metrics tell what pairs of nodes have measured, and which of them suffer."""

from collections import Counter
from collections.abc import Iterator
from urllib.parse import urlencode

from prometheus_client.core import Metric

from whichlink.collector.counts.totals import PairFigures
from whichlink.collector.export.metrics.families import counter, gauge, single
from whichlink.model.symptom import KINDS_WORST_FIRST, SymptomGroup
from whichlink.model.verdict import NETWORK_WORST_FIRST, Verdict


def of_pairs(figures: PairFigures, are_round_trips: bool) -> Iterator[Metric]:
    def rows(values: list[float]) -> Iterator[tuple[object, ...]]:
        known = zip(figures.pairs, values, strict=True)
        return ((*pair, value) for pair, value in known if value == value)

    labels = "source target"
    yield counter(
        "pair_sent_packets", "Packets that were measured.", labels, rows(figures.sent.tolist())
    )
    yield counter(
        "pair_lost_packets",
        "Packets lost, without those put down to a router's own answers, a filter or a mirror.",
        labels,
        rows(figures.lost.tolist()),
    )
    delays = rows((figures.delay_ms / 1000).tolist())
    meaning = "The median in the last interval."
    yield gauge("pair_round_trip_seconds", meaning, labels, delays if are_round_trips else ())
    yield gauge("pair_delay_seconds", meaning, labels, () if are_round_trips else delays)
    yield single("pairs_left_out", "Measured pairs that are beyond the cap.", figures.left_out)


def of_symptoms(verdict: Verdict, url: str, plan: str | None) -> Iterator[Metric]:
    def address(group: SymptomGroup) -> str:
        query = {"plan": plan} if plan else {}
        query |= {"from": group.worst.source, "to": group.worst.target}
        return f"{url}/?{urlencode(query)}"

    state = verdict.state
    yield gauge(
        "network_state",
        "1 for the state that the network is in.",
        "state",
        ((name, name == state) for name in NETWORK_WORST_FIRST),
    )
    counts = Counter((one.kind, bool(one.incident)) for one in verdict.symptoms)
    yield gauge(
        "symptoms",
        "The pairs that suffer, by whether an incident explains it.",
        "kind explained",
        (
            (kind, str(is_explained).lower(), counts[kind, is_explained])
            for kind in KINDS_WORST_FIRST
            for is_explained in (False, True)
        ),
    )
    lasting = {(one.name, one.kind): one for one in verdict.symptom_groups if one.is_lasting}
    yield gauge(
        "path_degraded",
        "The number of pairs that have long suffered alike, with no incident to explain it.",
        "group kind",
        ((*key, one.pair_count) for key, one in lasting.items()),
    )
    yield gauge(
        "path_degraded_info",
        "Present for each such group, with some of its pairs and the worst one's page.",
        "group kind pairs url",
        ((*key, one.pairs_text, address(one), 1) for key, one in lasting.items()),
    )
