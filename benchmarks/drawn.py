"""`whichlink locate` beside the plain script, on inputs that are drawn at random. It is simulated.

    python benchmarks/drawn.py [INPUTS [FIRST_SEED]]

Each input draws the network's shape, the number of routes, the flows' sizes, the method, ECMP, and
the number, size and kind of the faults. A router's fault is on all the links into it. Round trips
and ECMP need a plan, which `locate` reads too. Both are whole processes.
"""

import json
import os
import re
import resource
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise, zip_longest
from pathlib import Path
from statistics import median

import networkx as nx
import numpy as np
from trials import fat_tree_routes, log_uniform

from whichlink.model import Network, Plan
from whichlink.model.plan import Measurement, Monitor
from whichlink.planner.routing import Routing

SHAPES = ("fat tree", "small world", "hubs")
SIZES = {
    "probes": lambda rng, count: np.full(count, 100),
    "pareto": lambda rng, count: 50 * (1 + rng.pareto(1.5, count)),
    "short": lambda rng, count: log_uniform(rng, 10, 1e3, count),
    "long": lambda rng, count: log_uniform(rng, 1e3, 1e5, count),
}
FAULTS = (0, 1, 2, 4, 8, 16, 50)
KINDS = ("even", "even", "uneven", "router")
METHODS = ("one way", "one way", "one way", "round trips", "round trips with ECMP")
LONGEST_S = 120


def draw_routes(rng, shape: str, count: int) -> list[tuple[str, ...]]:
    if shape == "fat tree":
        ports = 6 if count < 2000 else int(rng.choice([8, 10]))
        return fat_tree_routes(rng, ports, hosts=15, count=count)
    nodes = int(max(2 * count**0.5, log_uniform(rng, 50, 1000, 1)[0]))
    seed = int(rng.integers(1 << 30))
    if shape == "hubs":
        graph = nx.barabasi_albert_graph(nodes, 2, seed=seed)
    else:
        graph = nx.connected_watts_strogatz_graph(nodes, 4, 0.1, seed=seed)
    routes = []
    for source in graph:
        paths = nx.single_source_shortest_path(graph, source)
        targets = rng.choice([node for node in graph if node != source], -(-count // nodes), False)
        routes += (tuple(f"r{node}" for node in paths[target]) for target in targets)
    return routes[:count]


def plan_of(routes, is_ecmp: bool) -> Plan:
    """Under ECMP, a route's packets are spread over all shortest ways between its ends."""
    ends = {tuple(sorted(pair)) for route in routes for pair in pairwise(route)}
    nodes = sorted(set().union(*ends))
    network = Network(nodes=nodes, links=[{"ends": pair} for pair in sorted(ends)], ecmp=is_ecmp)
    routing, measurements = Routing(network), []
    for route in routes:
        hops = routing.shares(route[0], route[-1]) if is_ecmp else {}
        is_split = any(share < 1 for share in hops.values())
        measurements.append(
            Measurement(
                id=" > ".join(route),
                route=route,
                links=[f"{tail}->{head}" for tail, head in pairwise(route)],
                roles=["detect"],
                monitors=(route[0], route[-1]),
                shares={hop.link: share for hop, share in hops.items()} if is_split else None,
            )
        )
    monitors = [Monitor(name=node, node=node) for node in network.nodes]
    parts = {"monitors": monitors, "measurements": measurements, "network": network}
    return Plan(method="end-to-end", uncovered=(), ambiguous=(), objectives={}, **parts)


def write_input(table: Path, seed: int) -> tuple[str, set[str], list[Path]]:
    """Return its description, the bad links and the files. A healthy link loses up to 0.01%."""
    rng = np.random.default_rng(seed)
    shape, sizes, kind, method = (
        str(rng.choice(list(own))) for own in (SHAPES, SIZES, KINDS, METHODS)
    )
    routes = draw_routes(rng, shape, int(log_uniform(rng, 500, 75_000, 1)[0]))
    crossed = [{f"{tail}->{head}": 1 for tail, head in pairwise(route)} for route in routes]
    files = [table]
    if method != "one way":
        plan = plan_of(routes, is_ecmp="ECMP" in method)
        crossed = [one.shares or dict.fromkeys(plan.links_of(one), 1) for one in plan.measurements]
        files.insert(0, table.with_suffix(".json"))
        plan.save(files[0])
    links = sorted(set().union(*crossed))
    bad = rng.choice(links, rng.choice(FAULTS), replace=False).tolist()
    least = float(log_uniform(rng, 0.003, 0.05, 1)[0])
    losses = dict(zip(links, rng.uniform(0, 1e-4, len(links)).tolist(), strict=True))
    losses |= zip(bad, log_uniform(rng, least, 4 * least, len(bad)).tolist(), strict=True)
    if kind == "router":
        route = max(routes[:20], key=len)
        router = route[len(route) // 2]
        own = [link for link in links if router in re.split("--|->", link)]
        losses |= {link: least for link in own if not link.startswith(f"{router}->")}
        bad += own
    sent = SIZES[sizes](rng, len(routes)).astype(int)
    arrived = sent
    by_route = [[losses[link] * share for link, share in own.items()] for own in crossed]
    for of_a_hop in zip_longest(*by_route, fillvalue=0):
        shares = np.array(of_a_hop)
        if kind == "uneven":
            shares = np.minimum(shares * rng.gamma(2, 1 / 2, len(shares)), 1)
        arrived = rng.binomial(arrived, 1 - shares)
    rows = zip(map(" > ".join, routes), sent, sent - arrived, strict=True)
    lines = (f"0,{route},{packets},{lost}\n" for route, packets, lost in rows)
    table.write_text("interval,measurement,sent,lost\n" + "".join(lines))
    faults = f"{len(bad)} bad ({kind}, {least:.1%})"
    return f"{shape}, {len(routes)} routes, {method}, {sizes}, {faults}", set(bad), files


def timed(command, folder: Path) -> tuple[float, float, str]:
    """Return the seconds of CPU, the megabytes, and the output. Bytecode is cached."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": ""}
    environment.setdefault("PYTHONPYCACHEPREFIX", str(folder / "bytecode"))
    with subprocess.Popen(list(map(str, command)), env=environment, stdout=subprocess.PIPE) as run:
        resource.prlimit(run.pid, resource.RLIMIT_CPU, (LONGEST_S, LONGEST_S))
        output = run.stdout.read().decode()
        usage = os.wait4(run.pid, 0)[2]
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000, output


def main(folder: Path, inputs: int = 200, first_seed: int = 0) -> None:
    table = folder / "observations.csv"
    ours = [Path(sys.executable).with_name("whichlink"), "locate", "--json"]
    theirs = [sys.executable, Path(__file__).with_name("plain_flock.py"), table, 5e-4, 0.01, 12]
    # A child's peak memory starts at its parent's, so the inputs are made in another process.
    writer = ProcessPoolExecutor(1)
    _, _, files = writer.submit(write_input, table, first_seed).result()
    for command in (ours + files, theirs):  # fills the caches
        timed(command, folder)
    ratios, sizes_mb, right, wrong = [], [], 0, 0
    for seed in range(first_seed, first_seed + inputs):
        description, bad, files = writer.submit(write_input, table, seed).result()
        seconds, size_mb, verdict = timed(ours + files, folder)
        ratios.append(seconds / timed(theirs, folder)[0])
        sizes_mb.append(size_mb)
        faults = json.loads(verdict)["faults"] if verdict else []
        hits = [not bad.isdisjoint(fault["links"]) for fault in faults]
        right += sum(hits)
        wrong += len(hits) - sum(hits)
        figures = f"{seconds:.2f} s, {ratios[-1]:.1f} times the script, {size_mb:.0f} MB"
        print(f"{seed}: {description}: {figures}; {sum(hits)} of {len(hits)} right", flush=True)
    print(
        f"Times the plain script: {median(ratios):.1f} at the median, "
        f"{np.quantile(ratios, 0.9):.1f} in nine of ten, and {max(ratios):.1f} at the worst. "
        f"At most {max(sizes_mb):.0f} MB. {right} verdicts were right, and {wrong} wrong."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), *map(int, sys.argv[1:]))
