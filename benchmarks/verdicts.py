"""How soon and how rightly `whichlink demo` names faults, on real packets in the lab.

    python benchmarks/verdicts.py [NETWORK...]

Each network gets one run for each kind of fault that a method finds, on a seeded random link.
Without arguments, the networks are the demo's and some awkward shapes.
"""

import json
import random
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import networkx as nx

from whichlink.lab.scenario import bundled_network, default_interval_s, lab_plan
from whichlink.model import Network
from whichlink.planner import read_network

EFFECTS = {"passive": ["loss=5%", "delay=20ms", "down"], "ttl": ["delay=20ms", "down"]}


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
    links, wrong = random.Random(name), 0
    for method, effects in EFFECTS.items():
        plan = lab_plan(network, method)
        for effect in effects:
            link = links.choice([link for link in plan.links if link not in plan.uncovered])
            options = ["--json", f"--network={file}", "-m", method, f"--fault={link}:{effect}"]
            start = time.monotonic()
            done = subprocess.run(
                [sys.executable, "-m", "whichlink", "demo", *options],
                capture_output=True,
                text=True,
            )
            seconds = time.monotonic() - start
            if not done.stdout:
                sys.exit(done.stderr)
            result = json.loads(done.stdout)
            named = [(fault["links"], fault["kind"]) for fault in result["faults"]]
            is_right = named == [([link], effect.partition("=")[0])]
            intervals = (result["seconds_to_verdict"] or float("nan")) / default_interval_s(plan)
            print(
                f"{name:16} {method:8} {effect:11} {result['backend']:11} "
                f"{intervals:4.1f} intervals {seconds:5.1f} s in all  "
                f"{'right' if is_right else f'WRONG: {named} for {link}'}",
                flush=True,
            )
            wrong += not is_right
    return wrong


if __name__ == "__main__":
    networks = {Path(path).stem: read_network(path) for path in sys.argv[1:]} or shapes()
    with TemporaryDirectory() as folder:
        file = Path(folder, "network.json")
        sys.exit(sum(run(name, network, file) for name, network in networks.items()) > 0)
