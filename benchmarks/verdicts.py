"""How soon and how rightly `whichlink demo` names faults, on real packets in the lab.

    python benchmarks/verdicts.py [NETWORK...]

The demo's network gets a run for each method, kind of fault and IP version, on a seeded link.
Some awkward shapes, or the networks given, get a random one of those for each method.
"""

import json
import random
import subprocess
import sys
import time
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import networkx as nx

from whichlink.lab.experiment import bundled_network, default_interval_s, lab_plan
from whichlink.model import Network
from whichlink.planner import read_network

METHODS = "passive", "ttl", "end-to-end", "source-routed"
CASES = list(product(["loss=5%", "delay=20ms", "down"], [4, 6]))


def shapes() -> dict[str, Network]:
    graphs = {
        "pair": nx.path_graph(2),
        "line": nx.path_graph(10),
        "ring": nx.cycle_graph(10),
        "star": nx.star_graph(9),
        "full mesh": nx.complete_graph(10),
        "40-node mesh": nx.connected_watts_strogatz_graph(40, 4, 0.3, seed=1),
    }
    return {"demo": bundled_network()} | {
        name: Network.model_validate(
            {
                "nodes": [f"n{node}" for node in graph],
                "links": [{"ends": [f"n{node}" for node in ends]} for ends in graph.edges],
            }
        )
        for name, graph in graphs.items()
    }


def run(name: str, network: Network, file: Path) -> int:
    """Print a row for each run, and return how many went wrong."""
    file.write_text(json.dumps(network.as_data()))
    rng, wrong = random.Random(name), 0
    for method in METHODS:
        for effect, version in CASES if name == "demo" else [rng.choice(CASES)]:
            plan = lab_plan(network, method, version)
            link = rng.choice([link for link in plan.links if link not in plan.uncovered])
            options = ["--json", f"--network={file}", "-m", method, f"--fault={link}:{effect}"]
            start = time.monotonic()
            done = subprocess.run(
                [sys.executable, "-m", "whichlink", "demo", *options, *["--ipv6"] * (version == 6)],
                capture_output=True,
                text=True,
            )
            seconds = time.monotonic() - start
            if not done.stdout:
                sys.exit(done.stderr)
            result = json.loads(done.stdout)
            named = [(set(fault["links"]), fault["kind"]) for fault in result["faults"]]
            groups = [set(group) for group in plan.ambiguous if link in group]
            kind = effect.partition("=")[0]
            outcome = f"WRONG: {named} for {link}"
            if named == [({link}, kind)]:
                outcome = "right"
            elif groups and named == [(groups[0], kind)]:
                outcome = "right, as the plan's group"
            intervals = (result["seconds_to_verdict"] or float("nan")) / default_interval_s(plan)
            print(
                f"{name:13} {method:13} IPv{version} {effect:10} {result['backend']:10} "
                f"{intervals:4.1f} intervals {seconds:5.1f} s in all  {outcome}",
                flush=True,
            )
            wrong += outcome.startswith("WRONG")
    return wrong


if __name__ == "__main__":
    networks = {Path(path).stem: read_network(path) for path in sys.argv[1:]} or shapes()
    with TemporaryDirectory() as folder:
        file = Path(folder, "network.json")
        sys.exit(sum(run(name, network, file) for name, network in networks.items()) > 0)
