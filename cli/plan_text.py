"""A plan, for the person who has to install it."""

from collections import Counter
from collections.abc import Iterator, Sequence

from whichlink.cli.words import count
from whichlink.model.plan import Monitor, Objective, Plan
from whichlink.planner import double_faults
from whichlink.planner.job import TIES_NOTE
from whichlink.planner.sharding import evidence_for

_ITEMS_SHOWN = 20


def headline(plan: Plan) -> str:
    monitors = count(len(plan.monitors), plan.traits.monitor)
    start = f"{plan.method} plan for {count(len(plan.network.nodes), 'node')}"
    if not plan.traits.judges_links:
        return f"{start}: {count(len(plan.measurements), 'flow')} seen by {monitors}."
    if "targets" in plan.options:
        return f"{start}: the targets are watched by {monitors}."
    links = count(len(plan.links), "link direction" if plan.traits.is_directed else "link")
    return f"{start}: {len(plan.links) - len(plan.uncovered):,} of {links} watched by {monitors}."


def describe_plan(plan: Plan) -> Iterator[str]:
    yield headline(plan)

    yield "\nWhere to run 'whichlink agent', by the name that --name takes:"
    load = Counter(name for measurement in plan.measurements for name in set(measurement.monitors))
    width = max((len(monitor.name) for monitor in plan.monitors), default=0)
    for monitor in plan.monitors:
        measurements = count(load[monitor.name], "measurement")
        yield f"  {monitor.name:{width}}  {_site(plan, monitor)}; {measurements}"

    always = sum("detect" in measurement.roles for measurement in plan.measurements)
    on_alarm = len(plan.measurements) - always
    more = f", {on_alarm} more while a route is over its threshold" if on_alarm else ""
    yield f"\nMeasurements: {always} always on{more}"
    yield from ["\nWhat the planner has optimized:"] * bool(plan.objectives)
    for name, goal in plan.objectives.items():
        yield f"  {name.replace('_', ' ')}: {goal.value:.10g} ({_quality(goal)})"

    if plan.shards:
        yield "\nShards, by the number that 'whichlink collector --shard' takes:"
    for shard, links in enumerate(plan.shards or ()):
        held = count(len(evidence_for(plan, plan.links_of_shard(shard))), "measurement")
        yield f"  {shard}  judges {count(len(links), 'link')} by {held}"

    yield ""
    uncovered = [(link,) for link in plan.uncovered]
    if plan.identifiable is not None:
        yield from _section("Links whose own loss and delay can be worked out", plan.identifiable)
    yield from _section("Uncovered links, which nothing watches", _both_ways(plan, uncovered))
    if plan.traits.judges_links:
        yield from _section(
            "Ambiguous groups, whose links cannot be told apart", _both_ways(plan, plan.ambiguous)
        )
        yield from _two_faults(plan)
    yield from (note for note in plan.notes if not note.startswith(TIES_NOTE))
    yield from _lacking(plan)


def _quality(goal: Objective) -> str:
    if goal.value == goal.bound:
        return "optimal"
    if not goal.bound:
        return "the best that was found"
    side = "at least" if goal.bound < goal.value else "at most"
    return f"the best that was found; any plan has {side} {goal.bound:.10g}"


def _both_ways(plan: Plan, groups: Sequence[Sequence[str]]) -> list[str]:
    """Where the same holds in both directions, say it once."""
    hops, given = plan.network.hops, set(map(frozenset, groups))
    lines: dict[frozenset[str], str] = {}
    for group in groups:
        back = frozenset(hops[name].reverse_name for name in group if name in hops)
        if back in given and back.isdisjoint(group):
            links = [hops[name].link for name in group]
            lines.setdefault(frozenset(links), f"{', '.join(links)} (in both directions)")
        else:
            lines[frozenset(group)] = ", ".join(group)
    return list(lines.values())


def _two_faults(plan: Plan) -> Iterator[str]:
    if not (found := double_faults.separation(plan)):
        return
    tried = f"a sample of {found.pairs:,}" if found.is_sample else f"the {found.pairs:,}"
    yield (
        f"Two bad links at once: for {_percent(found.share)} of {tried} possible pairs, the "
        "measurements that go bad point to just that pair."
    )
    if found.share == 1:
        return
    if plan.traits.chooses_route:
        yield "  The follow-up probes, which a fault brings, tell more of them apart."
    else:
        yield "  The amounts of loss or delay often tell the rest apart, unless a link is dead."
    if not double_faults.takes_faults_option(plan):
        return
    if not (better := double_faults.plan_for_two(plan)):
        yield "  Plan with --faults 2 to tell them apart, and to see what that takes."
        return
    monitors = count(len(better.monitors), plan.traits.monitor)
    share = (double_faults.separation(better) or found).share
    if share > found.share:
        yield (
            f"  With --faults 2 it would be {_percent(share)}. That takes up to {monitors} (now "
            f"{len(plan.monitors):,}) and about {count(len(better.measurements), 'measurement')} "
            f"(now {len(plan.measurements):,})."
        )


def _percent(share: float) -> str:
    """Round down, so that 99.9% does not show as 100%."""
    return f"{int(100 * share)}%"


def _section(heading: str, items: Sequence[str]) -> Iterator[str]:
    yield f"{heading}:" if items else f"{heading}: none."
    yield from (f"  {item}" for item in items[:_ITEMS_SHOWN])
    if items[_ITEMS_SHOWN:]:
        yield f"  and {len(items) - _ITEMS_SHOWN:,} more, listed in the plan file"


def _site(plan: Plan, monitor: Monitor) -> str:
    network = plan.network
    site = network.named_links[monitor.name] if monitor.link else network.nodes[monitor.name]
    if monitor.link:
        where = f"tap on the link between {monitor.link[0]} and {monitor.link[1]}, both directions"
    elif not plan.traits.sends_probes:
        where = "tap on this node's ports to its hosts or customers, both directions"
    else:
        where = "agent on this node"
    return where + " (installed)" * site.installed


def _lacking(plan: Plan) -> Iterator[str]:
    if not plan.traits.sends_probes:
        key, needed = "prefixes", {node for m in plan.measurements for node in m.flow or ()}
    else:
        key, needed = "address", {m.route[-1] for m in plan.measurements}
        if plan.traits.has_stations:
            lasts = (plan.network.hops[m.links[-1]] for m in plan.measurements)
            needed = {hop.head for hop in lasts if not plan.network.far_address(hop)}
        else:
            needed |= {measurement.route[0] for measurement in plan.measurements}
    nodes = plan.network.nodes
    if lacking := [name for name in nodes if name in needed and not getattr(nodes[name], key)]:
        names = ", ".join(lacking[:8]) + (f" and {len(lacking) - 8} more" if lacking[8:] else "")
        yield f"\nTo run this outside the lab, add '{key}' to these nodes: {names}."
