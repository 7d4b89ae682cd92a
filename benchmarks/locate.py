"""`whichlink locate` as a whole process, beside a plain script with Flock's rule. It is simulated.

    python benchmarks/locate.py [RUNS]

The network is a fat tree with 10 ports a switch and 15 hosts a rack, so it has 2,500 directed
links. The table has one interval of 75,000 different routes between hosts. Then 5,000 of them
have 100 probes each, and one link or fifty lose 5%.
"""

import json
import sys
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
from drawn import SIZES, timed
from trials import fat_tree_routes, log_uniform

# Each has its routes' packets, its bad links' loss, and the settings that suit Flock's rule to it.
TRAFFIC = {
    "short flows": (SIZES["short"], (0.002, 0.01), (3e-4, 0.005, 12)),
    "long flows": (SIZES["long"], (0.003, 0.1), (1e-3, 0.005, 12)),
    "Pareto flows": (SIZES["pareto"], (0.005, 0.02), (3e-4, 0.01, 12)),
    "probes": (SIZES["probes"], (0.05, 0.05), (3e-4, 0.05, 12)),
}


def write_table(path: Path, routes, rng, fault_count: int, packets, bad_loss) -> set[str]:
    """Return the bad links. A healthy one loses up to 0.01%."""
    crossed = [[f"{tail}->{head}" for tail, head in pairwise(route)] for route in routes]
    links = sorted(set().union(*crossed))
    bad = rng.choice(links, fault_count, replace=False).tolist()
    losses = dict(zip(links, rng.uniform(0, 1e-4, len(links)).tolist(), strict=True))
    losses |= zip(bad, log_uniform(rng, *bad_loss, fault_count).tolist(), strict=True)
    sent = packets(rng, len(routes)).astype(int)
    arrived = sent
    for hop in range(max(map(len, crossed))):
        arrived = rng.binomial(arrived, [1 - losses[o[hop]] if o[hop:] else 1 for o in crossed])
    rows = zip(map(" > ".join, routes), sent, sent - arrived, strict=True)
    lines = (f"0,{route},{packets},{lost}\n" for route, packets, lost in rows)
    path.write_text("interval,measurement,sent,lost\n" + "".join(lines))
    return set(bad)


def main(folder: Path, runs: int) -> None:
    """The two take turns, and each one's least time counts."""
    rng, table = np.random.default_rng(1), folder / "observations.csv"
    routes = fat_tree_routes(rng, ports=10, hosts=15, count=75_000)
    ours = [Path(sys.executable).with_name("whichlink"), "locate", table, "--json"]
    print("| traffic | faults | whichlink | plain script | ratio | right, wrong | the script's |")
    for traffic, (packets, bad_loss, settings) in TRAFFIC.items():
        theirs = [sys.executable, Path(__file__).with_name("plain_flock.py"), table, *settings]
        own, fault_counts = (
            (routes[:5000], (1, 50)) if traffic == "probes" else (routes, (1, 8, 50))
        )
        for fault_count in fault_counts:
            bad = write_table(table, own, rng, fault_count, packets, bad_loss)
            turns = [(timed(ours, folder), timed(theirs, folder)) for _ in range(runs)]
            (seconds, _, verdict), (peer_seconds, _, lines) = map(min, zip(*turns, strict=True))
            named = {link for fault in json.loads(verdict)["faults"] for link in fault["links"]}
            cells = [traffic, str(fault_count), f"{seconds:.2f} s", f"{peer_seconds:.2f} s"]
            cells.append(f"{seconds / peer_seconds:.1f}")
            cells += [f"{len(own & bad)}, {len(own - bad)}" for own in (named, set(lines.split()))]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), int(sys.argv[1]) if sys.argv[1:] else 5)
