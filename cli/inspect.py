import json
import logging
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from whichlink.agent.tap.capture_file import CaptureFile
from whichlink.agent.tap.intake import Intake
from whichlink.agent.tap.settings import TapSettings, parse_tunnels
from whichlink.agent.tap.skipped import WatchedIntake
from whichlink.agent.tap.survey import Pair, Survey, one_way_share
from whichlink.cli.tap_options import MtuOption, UnwrapOption
from whichlink.cli.words import count
from whichlink.model.errors import InputError

log = logging.getLogger(__name__)

_ANY_KEY = bytes(range(16))
_PAIRS_SHOWN = 10
_PROTOCOLS_SHOWN = 5
_MOSTLY = 0.9
_LOSSY_FROM = 0.001
_QUEUEING_FROM_MS = 5
_UNREADABLE = ("malformed", "too many headers")


def command(
    capture: Annotated[
        Path | None,
        typer.Argument(metavar="[CAPTURE]", help="A pcap or pcapng file, gzipped or not."),
    ] = None,
    interface: Annotated[
        str | None, typer.Option(metavar="NAME", help="Listen here instead. Needs CAP_NET_RAW.")
    ] = None,
    seconds: Annotated[float, typer.Option(min=0, help="How long to listen.")] = 5,
    plan: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Show traffic that this plan does not measure."),
    ] = None,
    tap: Annotated[
        str | None, typer.Option(metavar="MONITOR", help="Use only this tap's part of the plan.")
    ] = None,
    unwrap: UnwrapOption = None,
    mtu: MtuOption = 1500,
    as_json: Annotated[bool, typer.Option("--json", help="Print all pairs, as JSON.")] = False,
) -> None:
    """Show what a tap would see, and whether the mirror port is right.

    Example: whichlink inspect --interface eth1 --plan plan.json --tap north
    """
    if (capture is None) == (interface is None):
        raise InputError("give either a capture file or --interface")
    if tap and not plan:
        raise InputError("--tap needs --plan")
    compare = None
    if plan:
        # Imported here, as below, so that reading a file starts quickly.
        from whichlink.cli.inspect_plan import PlanCheck

        compare = PlanCheck(plan, tap)
    intake, survey = WatchedIntake(_ANY_KEY, parse_tunnels(unwrap)), Survey(mtu)
    result = (
        _read(capture, intake, survey)
        if capture
        else _listen(interface or "", seconds, intake, survey)
    )

    pairs, unread = survey.pairs(), intake.skipped.unread()
    result |= {
        "frames": intake.counts.frames,
        "duplicates": intake.counts.duplicates,
        "copies_late_ms": round(intake.counts.copies_late_ns / 1e6, 3),
        "skipped": dict(intake.counts.skipped.most_common()),
        "skipped_as": dict((intake.skipped.control() + unread).most_common()),
        "oversized": survey.oversized,
        "one_way_share": one_way_share(pairs),
        "missed_share": survey.tcp.missed_share(),
        "queueing_ms": survey.tcp.queueing_ms(),
        "pairs": _as_data(pairs),
    }
    if compare:
        unmatched, idle = compare.against(pairs)
        result |= {"unmatched": _as_data(unmatched), "idle_flows": idle}
    result["warnings"] = list(_warnings(result, survey, unread))
    print(json.dumps(result) if as_json else "\n".join(_describe(result)))


def _read(path: Path, intake: Intake, survey: Survey) -> dict[str, Any]:
    file = CaptureFile(path)
    for frames in file.batches():
        survey.add(intake.packets(frames))
    if file.problem:
        log.warning("%s: %s; the frames before that are counted", path, file.problem)
    return {"dropped": file.dropped, "is_whole": file.problem is None}


def _listen(interface: str, seconds: float, intake: Intake, survey: Survey) -> dict[str, Any]:
    from whichlink.agent.tap.capture import Capture
    from whichlink.agent.tap.interface import merging_offloads

    with closing(Capture(interface, TapSettings())) as capture:
        survey.mtu, end = capture.state.mtu, time.monotonic() + seconds
        while time.monotonic() < end:
            time.sleep(capture.wait_s)
            for frames in capture.frames():
                survey.add(intake.packets(frames))
        dropped, was_interrupted, *_ = capture.gaps()
    return {
        "dropped": dropped,
        "is_whole": not was_interrupted,
        "offloads": merging_offloads(interface),
    }


def _as_data(pairs: list[Pair]) -> list[dict[str, Any]]:
    return [{"src": str(p.source), "dst": str(p.destination), "packets": p.packets} for p in pairs]


def _warnings(result: dict[str, Any], survey: Survey, unread: Counter[str]) -> Iterator[str]:
    if not result["is_whole"]:
        yield "The capture is cut short, or the interface was down."
    if not result["frames"]:
        yield "No frame arrived. Check the mirror's cable and configuration."
    yield from _skipped_warnings(result, unread)
    if result["dropped"]:
        yield f"The capture dropped {count(result['dropped'], 'frame')}, which voids an interval."
    if result["duplicates"]:
        share = result["duplicates"] / result["frames"]
        yield (
            f"{share:.1%} of the frames repeat a packet, as when a mirror copies both in and out. "
            "A tap counts each packet once."
        )
    if late_ms := result["copies_late_ms"]:
        yield (
            f"Copies come up to {late_ms:.0f} ms after their packets, as when a packet broker has "
            "two feeds of them."
        )
    if (result["missed_share"] or 0) >= _LOSSY_FROM:
        yield (
            f"{result['missed_share']:.2%} of the TCP data that was acknowledged is missing, so "
            "the mirror loses frames, unless that data has taken another route."
        )
    if (result["queueing_ms"] or 0) >= _QUEUEING_FROM_MS:
        yield (
            f"The frames of all TCP senders come late by times that differ by "
            f"{result['queueing_ms']:.0f} ms, so the mirror port may be queueing them."
        )
    if (result["one_way_share"] or 0) > _MOSTLY:
        yield "Traffic goes one way only. The mirror may copy just one direction."
    for offload in result.get("offloads", ()):
        yield f"{offload.upper()} merges packets. Turn it off: ethtool -K INTERFACE {offload} off"
    if survey.oversized:
        yield (
            f"{count(survey.oversized, 'packet')} of up to {survey.longest:,} bytes exceed "
            f"the MTU of {survey.mtu}. That shows offloading or jumbo frames. A tap counts such "
            "TCP packets as the segments that they stand for, but cannot judge flows with "
            "oversized packets of other protocols."
        )
    if result["skipped"].get("cut short"):
        yield "Some frames are cut too short to identify. Capture at least 128 bytes of each."


def _skipped_warnings(result: dict[str, Any], unread: Counter[str]) -> Iterator[str]:
    """Control frames are worth a warning only if nothing else came."""
    skipped = Counter(result["skipped"])
    unread = unread + Counter({reason: skipped[reason] for reason in _UNREADABLE})
    if unread:
        yield (
            f"A tap cannot read {unread.total():,} of {count(result['frames'], 'frame')}, "
            f"and misses any traffic in them: {_listed(unread)}."
        )
    if result["frames"] and not result["pairs"]:
        if not unread and sum(result["skipped_as"].values()) == result["frames"]:
            yield (
                f"Only control frames arrived: {_listed(Counter(result['skipped_as']))}. "
                "Check that the mirror is on, and that its source carries traffic."
            )
        else:
            yield "No frame holds a usable packet, so a tap would measure nothing here."


def _listed(frames: Counter[str]) -> str:
    shown = frames.most_common(_PROTOCOLS_SHOWN)
    parts = [f"{n:,} {name}" for name, n in shown]
    if others := frames.total() - sum(n for _, n in shown):
        parts.append(f"{others:,} more")
    return ", ".join(parts)


def _describe(result: dict[str, Any]) -> Iterator[str]:
    packets = sum(pair["packets"] for pair in result["pairs"])
    duplicates = count(result["duplicates"], "duplicate")
    yield f"{count(result['frames'], 'frame')}: {count(packets, 'packet')}, {duplicates}"
    yield from (f"  skipped, {reason}: {n:,}" for reason, n in result["skipped"].items())
    for key, heading in (
        ("pairs", "Address pairs"),
        ("unmatched", "Traffic that no measurement takes"),
    ):
        if pairs := result.get(key):
            yield f"\n{heading} ({len(pairs):,}):"
            yield from (
                f"  {p['packets']:>10,}  {p['src']} > {p['dst']}" for p in pairs[:_PAIRS_SHOWN]
            )
    if idle := result.get("idle_flows"):
        yield f"\nMeasured flows that were not seen ({len(idle):,}):"
        yield from (f"  {source} > {target}" for source, target in idle[:_PAIRS_SHOWN])
    yield ""
    yield from result["warnings"] or ["Nothing is wrong with this mirror."]
