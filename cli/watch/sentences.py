"""Says how each target fares, and then where its trouble is."""

from collections.abc import Iterator

from rich.text import Text

from whichlink.cli.verdict_text import fault_line
from whichlink.cli.watch.view import View
from whichlink.cli.words import count
from whichlink.model.report import as_plain_text
from whichlink.model.target import TargetStatus
from whichlink.model.verdict import Fault

_STYLES = {"ok": "bold green", "slow": "bold yellow", "unknown": "bold"}
_WORTH_PLACING_MS = 20.0


def target_line(target: TargetStatus, view: View) -> Text:
    name = as_plain_text(target.target)
    if sum(other.target == target.target for other in view.verdict.targets) > 1:
        name += " (IPv6)" if ":" in target.address else " (IPv4)"
    line = Text()
    line.append(f"{name}: {_state(target)}.", _STYLES.get(target.state, "bold red"))
    for sentence in (*_where(target, view), *_remarks(target), *_changes(target)):
        line.append(f" {sentence}.")
    return line


def link_lines(view: View) -> Iterator[str]:
    """Tell of the links as a whole. All is said to be well only if every target is."""
    verdict = view.verdict
    for fault in verdict.faults:
        yield view.with_names(fault_line(fault))
    if verdict.faults:
        return
    if verdict.symptoms:
        addresses = {target.address for target in verdict.targets}
        first = min(verdict.symptoms, key=lambda symptom: symptom.target not in addresses)
        yield view.with_names(f"No link is blamed, but {first.description}.")
        return
    healthy = len(verdict.links_in("healthy"))
    is_well = all(target.state == "ok" for target in verdict.targets)
    if is_well and 0 < healthy == len(verdict.links):
        yield f"No link is losing or delaying packets: {count(healthy, 'link')} healthy."


def protocol_text(target: TargetStatus) -> str:
    return f"{target.protocol.upper()} {target.port}" if target.port else "ICMP echo"


def milliseconds(value: float) -> str:
    return f"{value:,.0f} ms" if value >= 10 else f"{value:.1f} ms"


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.05 else f"{share:.1%}"


def _state(target: TargetStatus) -> str:
    delay = "" if target.delay_ms is None else f", {milliseconds(target.delay_ms)}"
    state = {
        "ok": f"fine{delay}",
        "slow": f"SLOW{delay}",
        "lossy": f"LOSSY, {_percent(target.loss or 0)}",
        "unreachable": "UNREACHABLE",
        "loop": "IN A ROUTING LOOP",
        "unknown": "not known yet",
    }[target.state]
    probes = protocol_text(target) + (", closed" if target.is_port_closed else "")
    if target.ignores_pings:
        return f"{state} ({probes}; it ignores pings)"
    return f"{state} ({probes})" if target.port else state


def _where(target: TargetStatus, view: View) -> Iterator[str]:
    faults = view.faults_of(target)
    if target.state in ("unreachable", "loop"):
        yield from _end(target, view)
    elif stretch := _stretch(target, view):
        yield stretch
    if target.state == "slow" and target.loss:
        yield f"It also loses {_percent(target.loss)}"
    for fault in faults:
        # A standing queue's baseline is the queue itself, so what it adds to that would mislead.
        is_told = fault.kind == "delay" and target.slowest_link in fault.links
        if not is_told:
            yield _fault(fault, view, is_alone=len(faults) == 1 and target.state == "lossy")
    if target.state in ("lossy", "unreachable") and not faults:
        causes = _other_causes(target, view)
        if causes and not target.obstacle:
            yield from causes
        elif target.state == "lossy":
            yield _dead_end(target, view) or "No link is named yet"


def _dead_end(target: TargetStatus, view: View) -> str | None:
    ends = [route[-2] for route in target.routes if route[1:] and not route[-1].link]
    if not ends or len(ends) == len(target.routes):
        return None
    return f"Some of its flows take a route that ends after {view.name_of(ends[0].address)}"


def _end(target: TargetStatus, view: View) -> Iterator[str]:
    router = view.name_of(target.at)
    if target.at is None:
        yield "No router on the way has answered yet"
    elif target.state == "loop":
        yield f"Its probes go in a circle through {router}"
    elif target.at == target.source:
        yield "This host has no route to it, or no answer from the next hop"
    elif target.at == target.address:
        yield "It refuses the probes itself"
    else:
        said = {"no_route": ", which has no route to it", "refused": ", which refuses the probes"}
        yield f"The last router that answers is {router}{said.get(target.obstacle or '', '')}"


def _stretch(target: TargetStatus, view: View) -> str | None:
    slowest = target.slowest
    if not slowest or not target.slowest_link or slowest.added_ms < 1:
        return None
    if target.state != "slow" and slowest.added_ms < _WORTH_PLACING_MS:
        return None
    is_new = any(
        fault.kind == "delay" and target.slowest_link in fault.links
        for fault in view.faults_of(target)
    )
    manner = "is steady, but was not there before" if is_new else "is steady, like distance"
    if slowest.varies:
        manner = "varies like a full queue"
    added = milliseconds(slowest.added_ms)
    amount = f"{added} of it" if target.state != "lossy" else f"{added} of its round trip"
    ends = f"{view.name_of(slowest.start)} and {view.name_of(slowest.end)}"
    return f"{amount} appears between {ends}, and {manner}"


def _fault(fault: Fault, view: View, is_alone: bool) -> str:
    # A router with two addresses has two links on the map, but often one name.
    links = list(dict.fromkeys(map(view.with_names, fault.links)))
    subject = f"The link {links[0]}"
    if fault.node:
        subject = f"The router {fault.node}"
    elif links[1:]:
        subject = f"One of the links {', '.join(links)}"
    if fault.largest_passing:
        effect = f"loses packets over {fault.largest_passing:,} bytes"
    elif fault.loss is not None:
        effect = "loses it" if is_alone else f"loses {_percent(fault.loss)}"
    elif fault.delay_ms is not None:
        effect = f"adds {milliseconds(fault.delay_ms)} more than before"
    else:
        effect = "is flapping" if fault.flapping else "is down"
    sentence = f"{subject} {effect}; {int(100 * fault.confidence)}% sure"
    if fault.affects:
        sentence += f". That affects {fault.affects}"
    if fault.or_else:
        sentence += f". The cause may instead be {fault.other_cause}"
    return view.with_names(sentence)


def _other_causes(target: TargetStatus, view: View) -> list[str]:
    own = (one for one in view.verdict.unexplained if one.evidence.route[-1] == target.address)
    causes = dict.fromkeys(view.with_names(one.cause) for one in own if one.cause)
    return [f"No link is blamed: {cause}" for cause in causes]


def _remarks(target: TargetStatus) -> Iterator[str]:
    ends = [route[-1] for route in target.routes]
    if target.is_port_closed and target.ignores_pings:
        yield "All its answers are resets, which a firewall may be sending in its name"
    if target.state == "unreachable":
        if target.lost == target.sent and any(end.link for end in ends):
            yield "Its traces do get through, and those are small packets"
    elif target.state == "ok" and target.lost and any(end.is_limited for end in ends):
        yield "It limits its answers, so no link loses those"


def _changes(target: TargetStatus) -> Iterator[str]:
    if target.former_address:
        yield f"Its name has moved from {target.former_address} to {target.address}"
    if target.is_flapping:
        yield "Its route is flapping, so only the links that all its variants share are judged"
    elif target.route_changes:
        times = "once" if target.route_changes == 1 else f"{target.route_changes:,} times"
        yield f"Its route has changed {times}"
