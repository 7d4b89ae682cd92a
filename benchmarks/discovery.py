"""How well agents find a network by traces, and name its faults. All is simulated.

    python benchmarks/discovery.py maps TOPOLOGIES    real maps, and four ways of answering traces
    python benchmarks/discovery.py fat-tree [PORTS]   1,024 agents with the default of 16 ports
    python benchmarks/discovery.py fabrics [SEEDS]    faults and reroutes on leaf-spine fabrics
    python benchmarks/discovery.py styles [SEEDS]     fabrics whose routers answer in mixed ways
    python benchmarks/discovery.py watch [SEEDS]      one host, among policers and silent hops

TOPOLOGIES is a folder with rocketfuel/weights-dist and sndlib. Routers limit their errors as Linux
does by default.
"""

import logging
import random
import re
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import permutations, product
from pathlib import Path

import networkx as nx
from trials import MAPS

from whichlink.cli.watch import profile_for
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.collector.topology.discovery.mesh import Mesh
from whichlink.collector.topology.discovery.star import Star
from whichlink.lab.addresses import with_lab_addresses
from whichlink.lab.discovered import real_link
from whichlink.lab.events.faults import Filter, Policer
from whichlink.lab.simulated_events import SimulatedEvents
from whichlink.lab.simulator import Simulator
from whichlink.lab.wiring import Wiring
from whichlink.model import Network, Plan
from whichlink.model.plan import Monitor
from whichlink.model.target import Target
from whichlink.planner import read_network, routing

LARGER_MAPS = {
    f"AS{number}": f"rocketfuel/weights-dist/{number}/weights.intra"
    for number in (3257, 6461, 1239)
}
STYLES = {
    "inbound": ["inbound"],
    "unnumbered": ["loopback"],
    "outbound": ["outbound"],
    "mixed": ["inbound"] * 8 + ["loopback", "outbound"],
}
AGENTS = 30


def simulator(network, agents, settings, seed, scheme=None, events=(), background=0.0, **features):
    network = with_lab_addresses(network.with_edges(agents))
    monitors = [Monitor(name=name, node=name) for name in agents]
    scheme = scheme(network) if scheme else Mesh()
    nothing = {"measurements": (), "uncovered": (), "ambiguous": (), "objectives": {}}
    plan = Plan(method=scheme.method, monitors=monitors, network=network, **nothing)
    events = SimulatedEvents(Wiring(network=network, features=features), plan, events, seed)
    return Simulator(plan, settings, seed, background, events=events, scheme=scheme), network


def links_between(network, pairs):
    """Those on any route that the routers would use."""
    routers, seen = routing.Routing(network), set()
    todo = [(source, target) for source, target in pairs]
    links = set()
    while todo:
        if (step := todo.pop()) not in seen and step[0] != step[1]:
            seen.add(step)
            for hop in routers.next_hops(*step) if network.ecmp else routers.route(*step):
                links.add(hop.link)
                todo += [(hop.head, step[1])] * bool(network.ecmp)
    return links


def graded(sim, network, truth):
    """Return the share of the links found, the links invented, and the routers merged or split."""
    atlas = sim.collector.discovery.atlas
    found = {
        real_link(network, link) for link in atlas.network.link_hops if link not in atlas.left_at
    }
    real_routers = {name: set() for name in atlas.network.nodes}
    for walk, route in atlas.routes.items():
        for address, node in zip(walk, (route[0].tail, *(hop.head for hop in route)), strict=True):
            real_routers[node].update(filter(None, [network.owners.get(address)]))
    merged = sum(len(own) > 1 for own in real_routers.values())
    nodes = Counter(router for own in real_routers.values() for router in own)
    split = sum(count > 1 for count in nodes.values())
    return len(found & truth) / len(truth), len(found - set(network.link_hops)), merged, split


def on_a_map(folder, job):
    (name, pattern), style = job
    network, rng = read_network(min(folder.glob(pattern))), random.Random(name)
    graph = nx.Graph(link.ends for link in network.links)
    largest = max(nx.connected_components(graph), key=len)
    links = {frozenset(link.ends): link for link in network.links if link.ends[0] in largest}
    nodes = {node: {} for node in network.nodes if node in largest}
    network = Network(nodes=nodes, links=list(links.values()), ecmp=True)
    agents = rng.sample(sorted(nodes), min(AGENTS, len(nodes) // 3))
    slowly = Settings(profiles=(Profile(rate=0.5),))  # only the traces matter here
    sim, network = simulator(network, agents, slowly, 0)
    sim.agents.answers.error_sources = {node: rng.choice(STYLES[style]) for node in nodes}
    truth, enough_after = links_between(network, permutations(agents, 2)), None
    for interval in range(1, 31):
        sim.next_verdict()
        if not enough_after and graded(sim, network, truth)[0] >= 0.98:
            enough_after = interval
    share, invented, merged, split = graded(sim, network, truth)
    flows = len(sim.collector.plan.measurements)
    cells = (
        name,
        len(nodes),
        style,
        len(truth),
        f"{share:.1%}",
        enough_after,
        invented,
        merged,
        split,
        flows,
    )
    return "| " + " | ".join(map(str, cells)) + " |"


def maps(folder):
    print(
        "| map | routers | errors | links | found | 98% after | invented | merged | split | flows |"
    )
    with ProcessPoolExecutor() as pool:
        jobs = product((MAPS | LARGER_MAPS).items(), STYLES)
        for line in pool.map(partial(on_a_map, Path(folder)), jobs):
            print(line, flush=True)


def fat_tree(ports="16"):
    routing._TREES_KEPT = 4096  # or the simulated routers would work out each route anew
    half, pods = range(int(ports) // 2), range(int(ports))
    ends = [(f"h{p}.{r}.{h}", f"rack{p}.{r}") for p, r, h in product(pods, half, half)]
    hosts = [host for host, _ in ends]
    ends += [(f"rack{p}.{r}", f"agg{p}.{a}") for p, r, a in product(pods, half, half)]
    ends += [(f"agg{p}.{a}", f"core{a}.{c}") for p, a, c in product(pods, half, half)]
    nodes = {node: {} for pair in ends for node in pair}
    network = Network(nodes=nodes, links=[{"ends": pair} for pair in ends], ecmp=True)
    sim, network = simulator(network, hosts, Settings(profiles=(Profile(rate=0.1),)), 0)
    spent = [0.0]

    def timed(step):
        def run(*arguments):
            began = time.process_time()
            result = step(*arguments)
            spent[0] += time.process_time() - began
            return result

        return run

    sim.service.receive, sim.service.tick = timed(sim.service.receive), timed(sim.service.tick)
    for interval in range(1, 7):
        sim.next_verdict()
        share, invented, merged, split = graded(sim, network, set(network.link_hops))
        plan = sim.collector.plan
        print(
            f"after {interval * 10} s, and {spent[0]:.1f} s of the collector's CPU: {share:.1%} of "
            f"{len(ends):,} links; {invented} invented, {merged} merged, {split} split; "
            f"{len(plan.measurements):,} flows; {len(plan.ambiguous)} groups",
            flush=True,
        )


def real_links(network, found):
    """A stretch of silent hops stands for all the links between its ends."""
    if not (stretch := re.search(r"\[(.+?)\*(.+?)\]", found)):
        return {real_link(network, found)}
    return links_between(network, [[network.owners.get(end, end) for end in stretch.groups()]])


def follow(sim, network, intervals, bad=None):
    """Return the incidents that name only healthy links, and when the bad one was named; alone."""
    wrong, named, alone = set(), None, None
    for interval in range(1, intervals + 1):
        verdict = sim.next_verdict()
        for fault in (*verdict.faults, *(one.fault for one in verdict.ended)):
            links = {link for found in fault.links for link in real_links(network, found)}
            if bad not in links:
                wrong.add(f"{fault.kind} {sorted(links)}")
            else:
                named, alone = named or interval, alone or (len(links) == 1 and interval)
    return wrong, named, alone


def fabric(rng, hosts_on_a_leaf="ab"):
    """Return it with its hosts, and the number of its links between routers, which come first."""
    leaves, spines = (range(rng.randint(*bounds)) for bounds in ((3, 6), (2, 4)))
    ends = [(f"leaf{leaf}", f"spine{spine}") for leaf, spine in product(leaves, spines)]
    hosts = {f"h{leaf}{x}": f"leaf{leaf}" for leaf in leaves for x in hosts_on_a_leaf}
    links = [{"ends": pair} for pair in (*ends, *hosts.items())]
    nodes = {node: {} for link in links for node in link["ends"]}
    return Network(nodes=nodes, links=links, ecmp=True), hosts, len(ends)


def with_mixed_styles(seed):
    """A third of the fabrics hash on addresses alone, and the odd ones drop IP options."""
    rng = random.Random(seed)
    network, hosts, inner = fabric(rng, rng.choice(["a", "ab"]))
    styles = rng.choice([["outbound"], STYLES["mixed"], ["inbound", "loopback", "outbound"]])
    features = {
        "replies": {node: rng.choice(styles) for node in network.nodes if node not in hosts},
        "linux_defaults": rng.random() < 1 / 3,
        "drop_options": bool(seed % 2),
    }
    sim, network = simulator(network, hosts, Settings(), seed, background=1e-5, **features)
    wrong = follow(sim, network, 9)[0]
    _, invented, merged, split = graded(sim, network, set(network.link_hops))
    plan = sim.collector.plan
    measured = {real_link(network, link) for link in plan.measured_links}
    bad = rng.choice(sorted(measured.intersection(list(network.link_hops)[:inner])))
    routes = sim.collector.discovery.atlas.routes.values()
    ends = (hop[:2] for route in routes for hop in route)
    used = {"->".join(network.owners.get(end, end) for end in pair) for pair in ends}
    sim.inject(
        [f"{rng.choice([h.name for h in network.link_hops[bad] if h.name in used])}:loss=12%"]
    )
    later, *outcome = follow(sim, network, 6, bad)
    wrong |= later | ({f"and {merged} routers are merged"} if merged else set())
    return not invented and not split, wrong, *outcome


def on_a_fabric(seed):
    rng = random.Random(seed)
    network, hosts, inner = fabric(rng)
    sim, network = simulator(network, hosts, Settings(), seed, background=1e-5)
    sim.agents.answers.error_sources = dict.fromkeys(
        network.nodes, rng.choice(["inbound", "loopback"])
    )
    wrong = follow(sim, network, 12)[0]
    is_whole = graded(sim, network, set(network.link_hops))[:3] == (1, 0, 0)
    drained, bad = rng.sample(list(network.link_hops)[:inner], 2)
    if seed % 2:  # the fault then comes at any time after the reroute
        links = [
            one.with_fields(weight=99 if name == drained else 1)
            for name, one in network.named_links.items()
        ]
        sim.links.set_weights(rerouted := network.with_fields(links=links))
        wrong |= follow(sim, network, rng.randint(1, 40))[0]
        bad = rng.choice(
            sorted(
                links_between(rerouted, permutations(hosts, 2)) & {*list(network.link_hops)[:inner]}
            )
        )
    sim.inject([f"{rng.choice([bad, *(hop.name for hop in network.link_hops[bad])])}:loss=5%"])
    later, *outcome = follow(sim, network, 15, bad)
    return is_whole, wrong | later, *outcome


def from_one_host(seed):
    rng = random.Random(seed)
    routers = [f"r{number}" for number in range(rng.randint(4, 10))]
    ends = [(routers[rng.randrange(max(0, n - 2), n)], routers[n]) for n in range(1, len(routers))]
    targets = ["t1", "t2", "t3"]
    ends += [("host", "r0"), *((rng.choice(routers[2:]), target) for target in targets)]
    nodes = {node: {} for pair in ends for node in pair}
    network, events = Network(nodes=nodes, links=[{"ends": pair} for pair in ends]), []
    for router in routers if seed % 2 else ():
        if rng.random() < 0.2:
            events.append(
                Filter(kind="filter", node=router, packets="from", protocol="time-exceeded")
            )
        if rng.random() < 0.15:
            events.append(Filter(kind="filter", node=router, packets="to", protocol="echo"))
        if rng.random() < 0.4:
            events.append(
                Policer(
                    kind="policer",
                    node=router,
                    rate=rng.choice([1, 2, 5, 10]),
                    burst=rng.choice([2, 5]),
                )
            )
    settings = Settings(1.0, profiles=(profile_for(1.0),))

    def star(addressed):
        addresses = (str(addressed.nodes[target].address) for target in targets)
        return Star([Target(text=one, address=one, port=443) for one in addresses], seed=seed)

    sim, network = simulator(network, ["host"], settings, seed, star, events)
    truth, wrong = links_between(network, product(["host"], targets)), follow(sim, network, 40)[0]
    found = {link for one in sim.collector.plan.measured_links for link in real_links(network, one)}
    wrong |= follow(sim, network, rng.randint(0, 100))[0]
    bad = rng.choice(sorted(truth))
    sim.inject([f"{rng.choice(network.link_hops[bad]).name}:loss=15%"])
    later, *outcome = follow(sim, network, 60, bad)
    return found == truth, wrong | later, *outcome


def many(trial, kinds, seeds="100", first="0"):
    numbers = range(int(first), int(first) + int(seeds))
    with ProcessPoolExecutor() as pool:
        outcomes = dict(zip(numbers, pool.map(trial, numbers), strict=True))
    for parity, kind in enumerate(kinds):
        own = {seed: one for seed, one in outcomes.items() if seed % 2 == parity}
        print(f"{len(own)} {kind}:")
        print(f"  the map was not whole in {[seed for seed, one in own.items() if not one[0]]}")
        print(f"  healthy links blamed: { {seed: one[1] for seed, one in own.items() if one[1]} }")
        print(f"  not named in {[seed for seed, one in own.items() if not one[2]]}")
        for what, column in (("named", 2), ("named alone", 3)):
            times = Counter(one[column] for one in own.values() if one[column])
            print(f"  {times.total()} {what}, by intervals: {sorted(times.items())}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    {
        "maps": maps,
        "fat-tree": fat_tree,
        "fabrics": partial(many, on_a_fabric, ("fabrics", "fabrics with a reroute")),
        "styles": partial(many, with_mixed_styles, ("fabrics", "fabrics that drop IP options")),
        "watch": partial(many, from_one_host, ("plain networks", "messy networks")),
    }[sys.argv[1]](*sys.argv[2:])
