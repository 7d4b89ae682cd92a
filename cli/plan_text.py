"""A plan, for the person who has to install it."""

from collections import Counter
from collections.abc import Iterator

from whichlink.cli.words import count
from whichlink.model.plan import Monitor, Plan


def headline(plan: Plan) -> str:
    watched = len(plan.links) - len(plan.uncovered)
    monitors = count(len(plan.monitors), "station" if plan.method == "ttl" else "tap")
    links = count(len(plan.links), "link" if plan.method == "ttl" else "link direction")
    nodes = count(len(plan.network.nodes), "node")
    return f"{plan.method} plan for {nodes}: {watched} of {links} watched by {monitors}."


def describe_plan(plan: Plan) -> Iterator[str]:
    yield headline(plan)

    yield "\nInstall, and run 'whichlink agent --name NAME' for each:"
    load = Counter(name for measurement in plan.measurements for name in measurement.monitors)
    width = max(len(monitor.name) for monitor in plan.monitors)
    for monitor in plan.monitors:
        measurements = count(load[monitor.name], "measurement")
        yield f"  {monitor.name:{width}}  {_site(plan, monitor)}; {measurements}"

    always = sum("detect" in measurement.roles for measurement in plan.measurements)
    on_alarm = len(plan.measurements) - always
    yield f"\nMeasurements: {always} always on, {on_alarm} more after an alarm."
    for name, objective in plan.objectives.items():
        best = "optimal" if objective.value == objective.bound else f"at least {objective.bound}"
        yield f"  {name.replace('_', ' ')}: {objective.value} ({best})"

    if plan.uncovered:
        yield f"\nUncovered, because {_why_uncovered(plan)}:"
        yield from (f"  {link}" for link in plan.uncovered)
    else:
        yield "\nUncovered: none."
    if plan.ambiguous:
        yield "Ambiguous, because no link between them may be tapped:"
        yield from (f"  {', '.join(group)}" for group in plan.ambiguous)
    else:
        yield "Ambiguous: none. Any one bad link that is watched can be named."

    if plan.method == "ttl":
        key, needed = "address", {measurement.route[-1] for measurement in plan.measurements}
    else:
        key, needed = "prefixes", {node for m in plan.measurements for node in m.flow or ()}
    lacking = [
        n for n, node in plan.network.nodes.items() if n in needed and not getattr(node, key)
    ]
    if lacking:
        names = ", ".join(lacking[:8]) + (f" and {len(lacking) - 8} more" if lacking[8:] else "")
        yield f"\nTo run this outside the lab, add '{key}' to these nodes: {names}."


def _site(plan: Plan, monitor: Monitor) -> str:
    if monitor.link:
        return f"tap on the link between {monitor.link[0]} and {monitor.link[1]}, both directions"
    if plan.method == "ttl":
        return "probing station on this node"
    return "tap on this node's ports to its hosts or customers, both directions"


def _why_uncovered(plan: Plan) -> str:
    unsplit = " that is not split over equal-cost paths" if plan.network.ecmp else ""
    if plan.method == "ttl":
        return f"no symmetric route from a possible station{unsplit} ends with them"
    return f"no route between edge nodes{unsplit} crosses them"
