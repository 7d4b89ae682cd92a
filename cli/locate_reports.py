"""Says what the reports of mtr, WinMTR and trippy show, and how little they can prove."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from whichlink.cli.words import count
from whichlink.collector.rate_tests import loss_ruled_out
from whichlink.collector.targets.reports.onset import (
    Stretch,
    limits_its_answers,
    onset_probabilities,
)
from whichlink.collector.targets.reports.reading import Report
from whichlink.collector.targets.stretches import HopDelay, slowest_stretch

_SURE = 0.95
_WORTH_PLACING_MS = 20.0
_LIMITS = (
    "A report shows one kind of probe at one time, and cannot see the way back. Loss that begins "
    "at the last hop may be that host's own limit. 'whichlink watch --report' tests such causes."
)


def lines_on(reports: Sequence[Report], as_json: bool) -> Iterator[str]:
    findings = [_findings(report) for report in reports]
    together = _onsets(reports) if reports[1:] else None
    if as_json:
        yield from map(json.dumps, findings)
        if together is not None:
            yield json.dumps({"reports": [one.name for one in reports], "loss_begins": together})
        return
    for found in findings:
        yield "\n  ".join(_sentences(found))
    if together:
        yield "\n  ".join(("All reports together, if one link is at fault:", *_onset(together)))
    yield _LIMITS


def _findings(report: Report) -> dict[str, Any]:
    answering = report.answering
    lossy = [hop for hop in answering[:-1] if hop.lost]
    limiting = [hop for hop in lossy if limits_its_answers(report, hop)]
    onsets = _onsets([report])
    found: dict[str, Any] = {
        "report": report.name,
        "reached": bool(report.hops[-1].host),
        "last_answering": answering[-1].host if answering else None,
        "loss_begins": onsets,
        "limiting": [hop.host for hop in limiting],
        "undecided": [hop.host for hop in lossy if hop not in limiting and not onsets],
    }
    if not answering:
        return found
    last = answering[-1]
    bound = loss_ruled_out(np.array([last.sent], float), np.array([last.lost], float))
    found |= {"sent": last.sent, "lost": last.lost, "loss_below": round(float(bound[0]), 4)}
    if last.mean_ms is not None:
        delays = [
            HopDelay(hop.ttl, hop.host, hop.mean_ms, hop.deviation_ms or 0)
            for hop in answering
            if hop.mean_ms is not None
        ]
        found |= {"delay_ms": last.mean_ms, "slowest": slowest_stretch(delays)[1].model_dump()}
    return found


def _onsets(reports: Sequence[Report]) -> list[dict[str, Any]]:
    """List the most probable places until they are sure together; or none, if loss is unlikely."""
    chances = onset_probabilities(reports)
    no_link = chances.pop(None)
    reaches_an_end = any(hop.lost for report in reports for hop in report.answering[-1:])
    if no_link > 0.5 or not reaches_an_end:
        return []
    places: list[dict[str, Any]] = []
    held = 0.0
    for stretch, chance in sorted(chances.items(), key=lambda item: -item[1]):
        if stretch and held < _SURE * (1 - no_link):
            places.append(stretch._asdict() | {"probability": round(chance, 3)})
            held += chance
    return places


def _sentences(found: dict[str, Any]) -> Iterator[str]:
    name = found["report"]
    last = found["last_answering"]
    if not last:
        yield f"{name}: no hop answers."
        return
    counts = f"{found['lost']:,} of {count(found['sent'], 'probe')}"
    if found["reached"]:
        yield f"{name}: the last hop, {last}, loses {counts}."
    else:
        yield f"{name}: nothing answers after {last}, which loses {counts}."
        yield "The target may be unreachable from there, or may only ignore such probes."
    if found["loss_begins"]:
        yield from _onset(found["loss_begins"])
    elif found["lost"]:
        yield "These probes cannot tell whether that is a link's loss, or that hop's own limit."
    else:
        yield f"No link shows loss, but these probes could miss up to {found['loss_below']:.1%}."
    if hosts := found["limiting"]:
        yield f"Only limiting their answers, since later hops lose less: {', '.join(hosts)}."
    if hosts := found["undecided"]:
        yield f"With too few probes to tell a limit from chance: {', '.join(hosts)}."
    slowest = found.get("slowest")
    if slowest and slowest["added_ms"] >= _WORTH_PLACING_MS:
        ends = _between(Stretch(slowest["start"], slowest["end"]))
        yield f"{slowest['added_ms']:,.0f} ms of the {found['delay_ms']:,.0f} ms appear {ends}."


def _onset(places: Sequence[dict[str, Any]]) -> Iterator[str]:
    texts = [
        f"{_between(Stretch(one['start'], one['end']))} ({min(0.99, one['probability']):.0%})"
        for one in places
    ]
    if not texts[1:]:
        yield f"The loss begins {texts[0]}."
        return
    yield f"The loss most probably begins {texts[0]}."
    yield f"These probes cannot rule out that it begins {', or '.join(texts[1:])}."


def _between(stretch: Stretch) -> str:
    return f"between {stretch.start or 'the sender'} and {stretch.end}"
