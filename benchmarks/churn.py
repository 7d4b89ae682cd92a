"""Whether discovery keeps judging, and stays level, while agents come and go. All is simulated.

    python benchmarks/churn.py speed [--seeds 10] [--seed 0]
    python benchmarks/churn.py week [--duration 7d] [--interval 1200]

100 agents stand on 10 leaves of a fabric with 2 spines. In every interval one of them stops, and
one with a new name starts at a spare address, which another has had before.
"""

import argparse
import gc
import logging
import os
import random
import sys
from contextlib import closing
from itertools import count
from pathlib import Path
from statistics import fmean, median
from types import FunctionType, ModuleType

from whichlink.agent.uplink import Identity
from whichlink.collector.export.metrics import Metrics
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.collector.storage.store import Retention
from whichlink.lab.addresses import with_lab_addresses
from whichlink.lab.chaos import usage
from whichlink.lab.discovered import real_link
from whichlink.lab.injection import Injection
from whichlink.lab.simulated_collector import SimulatedCollector, raising_logged_errors
from whichlink.lab.simulated_events import SimulatedEvents
from whichlink.lab.simulated_fleet import SimulatedFleet
from whichlink.lab.simulated_site import SimulatedSite, scratch_folder
from whichlink.lab.wiring import Wiring
from whichlink.model import Network, Plan
from whichlink.model.plan import Monitor
from whichlink.model.quantities import parse_seconds
from whichlink.model.verdict import Verdict

AGENTS = 100
HOSTS = 130
LEAVES = 10
SPINES = 2
WARM_UP = 25  # intervals
CHURN_BEFORE_THE_FAULT = 10
PATIENCE = 30
DAY_S = 86400


class Fabric:
    def __init__(self, settings: Settings, seed: int, folder: Path) -> None:
        hosts = [f"h{number}" for number in range(HOSTS)]
        leaves = [f"leaf{number}" for number in range(LEAVES)]
        spines = [f"spine{number}" for number in range(SPINES)]
        self.uplinks = [f"{leaf}--{spine}" for leaf in leaves for spine in spines]
        links = [name.split("--") for name in self.uplinks]
        links += [[host, leaves[number % LEAVES]] for number, host in enumerate(hosts)]
        nodes = {name: {"edge": name in hosts} for name in (*hosts, *leaves, *spines)}
        network = Network(nodes=nodes, links=[{"ends": ends} for ends in links], ecmp=True)
        self.network = with_lab_addresses(network)
        plan = Plan(
            method="end-to-end",
            monitors=[Monitor(name=name, node=name) for name in hosts],
            network=self.network,
            measurements=(),
            uncovered=(),
            ambiguous=(),
            objectives={},
        )
        events = SimulatedEvents(Wiring(network=self.network), plan, (), seed)
        self.fleet = SimulatedFleet(plan, events, seed, None)
        self.database = folder / "collector.db"
        self.collector = SimulatedCollector(
            {}, settings, self.database, Retention(3600, DAY_S, DAY_S, counts_s=DAY_S)
        )
        self.site = SimulatedSite(self.collector, {"fleet": self.fleet}, settings.interval_s)
        self._random = random.Random(seed)
        self._spare = hosts[AGENTS:]
        self._names = (f"pod{number}" for number in count())
        self.collector.start(self.site.now)
        for host in hosts[:AGENTS]:
            self.fleet.start(host, Identity(host), self.site.now)

    def replace_an_agent(self) -> None:
        leaving = self._random.choice(list(self.fleet.agents))
        self.fleet.end(leaving)
        self._spare.append(leaving)
        self.fleet.start(self._spare.pop(0), Identity(next(self._names)), self.site.now)

    def next_verdict(self, has_churn: bool) -> Verdict:
        self.site.measure()
        self.site.exchange_messages(lambda now: None)
        if has_churn:
            self.replace_an_agent()
        (collector,) = self.collector.service.collectors.values()
        return collector.verdict


def intervals_to_name(seed: int, has_churn: bool) -> tuple[int | None, int]:
    """Also return how many incidents were on other links."""
    with scratch_folder() as folder:
        fabric = Fabric(Settings(), seed, folder)
        with closing(fabric.site):
            verdicts = [fabric.next_verdict(False) for _ in range(WARM_UP)]
            verdicts += [fabric.next_verdict(has_churn) for _ in range(CHURN_BEFORE_THE_FAULT)]
            link = random.Random(f"link {seed}").choice(fabric.uplinks)
            fabric.fleet.links.inject(Injection.parse(f"{link}:loss=5%", fabric.network), False)
            named_after = None
            for interval in range(1, PATIENCE + 1):
                verdicts.append(fabric.next_verdict(has_churn))
                if [link] in (_links(fabric, fault) for fault in verdicts[-1].faults):
                    named_after = interval
                    break
    faults = (fault for verdict in verdicts for fault in verdict.faults)
    return named_after, len({one.incident for one in faults if link not in _links(fabric, one)})


def _links(fabric, fault):
    return [real_link(fabric.network, link) for link in fault.links]


def speed(seeds: range) -> None:
    for has_churn in (False, True):
        times, false = zip(*(intervals_to_name(seed, has_churn) for seed in seeds), strict=True)
        named = [one for one in times if one]
        print(
            f"{'with' if has_churn else 'without'} churn: named {len(named)} of {len(times)}, "
            f"after {times} intervals of 10 s: median {median(named)}, mean {fmean(named):.1f}; "
            f"{sum(false)} incidents on other links",
            flush=True,
        )


def size_of(root: object) -> int:
    """Return the bytes of all that it holds. The process also has the simulator's caches."""
    seen = set()
    waiting = [root]
    size = 0
    while waiting:
        one = waiting.pop()
        if id(one) not in seen and not isinstance(one, type | ModuleType | FunctionType):
            seen.add(id(one))
            size += sys.getsizeof(one)
            waiting += gc.get_referents(one)
    return size


def week(duration_s: float, interval_s: float, seed: int) -> None:
    settings = Settings(interval_s, profiles=(Profile(rate=10 / interval_s),))
    print("| day | collector (MiB) | simulator (MiB) | database (MiB) | series | incidents |")
    with scratch_folder() as folder:
        fabric = Fabric(settings, seed, folder)
        service = fabric.collector.service
        metrics = Metrics(service, "")
        with closing(fabric.site):
            for day in range(1, round(duration_s / DAY_S) + 1):
                for _ in range(round(DAY_S / interval_s)):
                    fabric.next_verdict(has_churn=True)
                samples = usage.samples(0, "", os.getpid(), fabric.database)
                mib = {one.resource: one.amount / 2**20 for one in samples}
                series = sum(len(family.samples) for family in metrics.collect())
                incidents = len(service.store.incidents("discovered", 1000))
                print(
                    f"| {day} | {size_of(service) / 2**20:.1f} "
                    f"| {size_of(fabric.fleet) / 2**20:.1f} | {mib['database']:.1f} "
                    f"| {series} | {incidents} |",
                    flush=True,
                )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["speed", "week"])
    parser.add_argument("--seed", type=int, default=0, help="the first one")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--duration", type=parse_seconds, default=7 * DAY_S)
    parser.add_argument("--interval", type=float, default=1200, help="of the week, in seconds")
    options = parser.parse_args()
    logging.root.addHandler(logging.NullHandler())
    with raising_logged_errors():
        if options.what == "speed":
            speed(range(options.seed, options.seed + options.seeds))
        else:
            week(options.duration, options.interval, options.seed)


if __name__ == "__main__":
    main()
