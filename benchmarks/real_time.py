"""How many seconds STAMP takes to name a link at the default interval, on real packets in the lab.

    python benchmarks/real_time.py EFFECT [RUNS]

EFFECT is what `whichlink lab fault` takes after the colon, such as `down` or `loss=1%`. Each run
breaks one direction of a random link of the demo's network, at a random moment of the interval.
"""

import random
import secrets
import subprocess
import sys
import time
from statistics import median

from whichlink.collector.settings import Settings
from whichlink.lab.client import Lab
from whichlink.lab.experiment import bundled_network, lab_plan

INTERVAL_S = Settings().interval_s
PATIENCE_S = 120


def seconds_to_name(lab: Lab, spec: str, group: set[str]) -> float:
    lab.inject([spec])
    start = time.monotonic()
    while time.monotonic() - start < PATIENCE_S:
        if any(set(fault.links) == group for fault in lab.next_verdict().faults):
            return time.monotonic() - start
    return float("inf")


def main(effect: str, runs: str = "7") -> None:
    plan = lab_plan(bundled_network(), "end-to-end")
    name = f"benchmark-{secrets.token_hex(4)}"
    options = "--name", name, "--method", "end-to-end", "--interval", f"{INTERVAL_S:g}"
    subprocess.run([sys.executable, "-m", "whichlink", "lab", "up", *options], check=True)
    lab = Lab(name)
    times = []
    try:
        for link in random.sample(sorted(plan.measured_links), int(runs)):
            group = next((set(one) for one in plan.ambiguous if link in one), {link})
            direction = random.choice(plan.network.link_hops[link]).name
            time.sleep(random.uniform(0, INTERVAL_S))
            times.append(seconds_to_name(lab, f"{direction}:{effect}", group))
            print(f"{direction}: {times[-1]:.1f} s", flush=True)
            lab.heal()
            while lab.next_verdict().faults:
                pass
    finally:
        lab.down()
    print(f"{effect}: median {median(times):.1f} s, and at most {max(times):.1f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
