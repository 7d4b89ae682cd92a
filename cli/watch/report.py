"""Writes what a carrier expects in a ticket, and says when there is enough for that."""

from collections.abc import Callable, Iterator
from datetime import datetime

from rich.text import Text

from whichlink.cli.watch.picture import WAY_BACK, notes
from whichlink.cli.watch.rows import table
from whichlink.cli.watch.sentences import protocol_text, target_line
from whichlink.cli.watch.view import View
from whichlink.collector.profiles import Profile
from whichlink.model.report import as_plain_text
from whichlink.model.target import TargetStatus
from whichlink.model.verdict import Fault, Verdict

LONGEST_REPORT_S = 60.0

_PROBES_FOR_A_REPORT = 100
_SURE = 0.9
_PROBES_FOR_A_HOP = 5
_PROBES_TO_GIVE_UP = 600


def has_its_answer(verdict: Verdict) -> bool:
    return bool(verdict.targets) and all(_is_settled(one, verdict) for one in verdict.targets)


def report(
    view: View, began: datetime, seconds: float, profile: Profile, source_of: Callable[[str], str]
) -> Iterator[Text]:
    yield Text(f"whichlink report of {began:%Y-%m-%d %H:%M:%S %Z (%z)}, over {seconds:.0f} s")
    for target in view.verdict.targets:
        name = as_plain_text(view.names.get(target.address, ""))
        probes = protocol_text(target)
        if profile.size and target.protocol != "tcp":
            probes += f", {profile.size:,} bytes"
        yield Text()
        yield Text(f"From: {source_of(target.address)}")
        yield Text(f"To: {name} ({target.address})" if name else f"To: {target.address}")
        yield Text(f"Probes: {probes}, DSCP {profile.dscp}; {target.lost} of {target.sent} lost")
        yield from table(view, [target], None)
        yield Text("Conclusion: ") + target_line(target, view)
    yield Text()
    yield from notes(view)
    yield Text(WAY_BACK)


def _is_settled(target: TargetStatus, verdict: Verdict) -> bool:
    if target.state == "unknown" or target.sent < _PROBES_FOR_A_REPORT:
        return False
    faults = [fault for fault in verdict.faults if fault.incident in target.incidents]
    hops = [hop for route in target.routes for hop in route if hop.address]
    are_all_counted = all(hop.sent >= _PROBES_FOR_A_HOP for hop in hops)
    if target.state in ("unreachable", "loop"):
        has_waited = target.sent >= _PROBES_TO_GIVE_UP  # a loop's routers are never measured
        return target.at is not None and ((are_all_counted and bool(hops[1:])) or has_waited)
    if not are_all_counted:
        return False
    if target.state == "lossy":
        return bool(faults) and all(
            fault.confidence >= _SURE and _has_one_far_end(fault, target) for fault in faults
        )
    is_mapped = all(route[-1].link for route in target.routes)
    return is_mapped and (bool(target.slowest_link) if target.state == "slow" else not target.loss)


def _has_one_far_end(fault: Fault, target: TargetStatus) -> bool:
    """Say whether no further probes could narrow it down. Silent hops are not known apart."""
    hops = (hop for route in target.routes for hop in route if hop.link in fault.links)
    return len({hop.address for hop in hops if hop.address}) == 1
