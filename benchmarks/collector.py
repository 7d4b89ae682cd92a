"""How much one collector holds on one core, over TCP on loopback with CURVE and a database.

    python benchmarks/collector.py [METHOD [AGENTS [MEASUREMENTS [INTERVALS [FAULTS]]]]]
    python benchmarks/collector.py in-process [METHOD [AGENTS [MEASUREMENTS [INTERVALS [FAULTS]]]]]

The collector is the real command. The agents are stand-ins on another core, whose reports are
simulated: slight loss everywhere, and 2% on FAULTS links in the last intervals. The peer is
decoding the same reports with msgpack and nothing else.

`in-process` leaves out the sockets, the heartbeats and the clock, and so needs no core of its own.
The variable INTERVAL_S sets another interval than 10 s.
"""

import gc
import os
import random
import re
import resource
import socket
import subprocess
import sys
import time
import timeit
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

import msgpack
import msgspec
import networkx as nx
import numpy as np
import zmq
from zmq.utils import z85

from whichlink.collector.export.client import Client
from whichlink.collector.service import Service
from whichlink.collector.settings import Settings
from whichlink.collector.storage.store import Store
from whichlink.lab.addresses import with_lab_addresses
from whichlink.model import Network, Plan
from whichlink.model.digests import COUNTING, DETAIL_FIELDS
from whichlink.model.keys import AllowList, KeyPair, to_bytes, to_text
from whichlink.model.plan import Measurement, Monitor
from whichlink.model.report import StampCount
from whichlink.model.route import nodes_of
from whichlink.model.task import LIVE_FLOWS, NEW_FLOWS
from whichlink.planner.routing import Routing

INTERVAL_S, FAULTY_INTERVALS = int(os.environ.get("INTERVAL_S", 10)), 5
PACKETS, SAMPLES, BACKGROUND, FAULT = 100, 40, 1e-5, 0.02
# It has all the fields that an agent sends.
CLEAN_COUNT = msgspec.structs.asdict(StampCount(sent=PACKETS, lost=0, fates=b"", largest=1500))


def make_plan(method, agents, measurements):
    """Each monitor measures to random others, across a mesh of a quarter as many routers."""
    mesh, rng = nx.barabasi_albert_graph(agents // 4, 3, seed=1), random.Random(1)
    hosts = [f"h{number}" for number in range(agents)]
    ends = [(f"r{u}", f"r{v}") for u, v in mesh.edges]
    ends += [(host, f"r{number % len(mesh)}") for number, host in enumerate(hosts)]
    nodes = {host: {"edge": True} for host in hosts} | {f"r{router}": {} for router in mesh}
    network = with_lab_addresses(Network(nodes=nodes, links=[{"ends": pair} for pair in ends]))
    routing, made = Routing(network), []
    for host in hosts:
        for other in rng.sample([one for one in hosts if one != host], measurements // agents):
            route = routing.route(host, other)
            made.append(
                Measurement(
                    id=f"m{len(made)}",
                    route=nodes_of(route),
                    links=[hop.name for hop in route],
                    roles=["detect"],
                    monitors=(host, other),
                    flow=(host, other) if method == "passive" else None,
                )
            )
    monitors = [Monitor(name=host, node=host) for host in hosts]
    empty = {"uncovered": (), "ambiguous": (), "objectives": {}}
    return Plan(method=method, monitors=monitors, measurements=made, network=network, **empty)


def probe_results(plan, lost, interval, rng):
    results = {
        m.name: {"kind": "stamp", "streams": {}, "reflected_all": True} for m in plan.monitors
    }
    noises = rng.integers(50_000, size=len(lost[-1])).tolist()
    for m, own, noise in zip(plan.measurements, lost[-1].tolist(), noises, strict=True):
        quantiles = dict.fromkeys(
            ("p25_ns", "p50_ns", "p90_ns", "p99_ns"), noise + 10**6 * len(m.links)
        )
        quantiles["min_ns"] = quantiles["p50_ns"] - noise // 2
        quantiles["p99_ns"] += 7 * noise
        quantiles["max_ns"] = quantiles["p99_ns"]
        delays = {"samples": PACKETS - own, "jitter_ns": noise, **quantiles}
        ttl = 256 - len(m.links)
        count = CLEAN_COUNT | {"arrival_ttl": ttl, "reply_ttl": ttl}
        if own:
            places = np.sort(rng.choice(PACKETS, own, replace=False))
            fates = 2 * (np.arange(PACKETS, dtype="<u2") % LIVE_FLOWS + len(lost) * NEW_FLOWS)
            fates[places] += 1
            ago_ns = ((PACKETS - places) * INTERVAL_S * 10**9 // PACKETS).tolist()
            count |= {"lost": own, "lost_there": own, "fates": fates.tobytes()}
            count |= {"loss_runs": 1 + int((np.diff(places) > 1).sum()), "lossy_ports": [50_000]}
            count |= {"first_lost_ago_ns": ago_ns[0], "last_lost_ago_ns": ago_ns[-1]}
        count |= {"round_trip": delays, "there": delays}
        results[m.route[0]]["streams"][m.id] = count | {"back": delays}
    return results


def tap_results(plan, lost, interval, rng):
    """The samples are a flow's last packets, on 8 connections. Each is lost as the others are."""
    start_ns = interval * INTERVAL_S * 10**9
    span = {"start_ns": start_ns, "end_ns": start_ns + INTERVAL_S * 10**9, "dropped": 0}
    span |= {"kind": "tap", "frames": 1, "counting": COUNTING}
    results = {m.name: {**span, "flows": []} for m in plan.monitors}
    up = np.zeros((len(plan.measurements), SAMPLES, 3), np.int64)
    up[:, :, 0] = rng.integers(1 << 62, size=up.shape[:2])
    up[:, :, 1] = start_ns + np.arange(1, SAMPLES + 1) * (9 * 10**9 // SAMPLES)
    up[:, :, 2] = PACKETS * len(lost) - np.arange(SAMPLES)[::-1]
    is_lost = np.zeros(up.shape[:2], bool)
    for row in np.flatnonzero(lost[-1]):
        is_lost[row] = rng.permutation(PACKETS)[:SAMPLES] < lost[-1][row]
    down = up.copy()
    down[:, :, 1] += 10**6
    down[:, :, 2] -= np.sum(lost, axis=0)[:, None] - is_lost[:, ::-1].cumsum(axis=1)[:, ::-1]
    details = np.zeros(SAMPLES, DETAIL_FIELDS)
    details["connection"], details["size"], details["ttl"] = np.arange(SAMPLES) % 8, 100, 64
    for m, departed, arrived, is_missing in zip(plan.measurements, up, down, is_lost, strict=True):
        sides = (departed, details), (arrived[~is_missing], details[~is_missing])
        for tap, (samples, own) in zip(m.monitors, sides, strict=True):
            count = {"flow": m.flow, "since_ns": 0, "packets": int(samples[-1, 2])}
            count |= {"packed_samples": samples.tobytes(), "packed_details": own.tobytes()}
            results[tap]["flows"].append(count | {"cut_off": 1 << 62})
    return results


def key_pair():
    public, secret = (to_text(z85.decode(key)) for key in zmq.curve_keypair())
    return KeyPair(public=public, secret=secret)


class Agents:
    def __init__(self, keys, endpoint, collector_key):
        context = zmq.Context()
        context.max_sockets = len(keys) + 10
        self.sockets, self.revisions, self._next_beat = {}, {}, 0
        for name, key in keys.items():
            self.sockets[name] = own = context.socket(zmq.DEALER)
            own.linger, own.curve_serverkey = 0, to_bytes(collector_key)
            own.curve_publickey, own.curve_secretkey = to_bytes(key.public), to_bytes(key.secret)
            own.connect(endpoint)

    def beat_until(self, condition):
        while not condition():
            if time.time() >= self._next_beat:
                self._next_beat = time.time() + 1
                for name, own in self.sockets.items():
                    while own.events & zmq.POLLIN:
                        if (message := msgpack.unpackb(own.recv())[1])["type"] == "assignment":
                            self.revisions[name] = message["revision"]
                    beat = {"type": "heartbeat", "agent": name, "time": time.time()}
                    own.send(msgpack.packb([1, beat | {"revision": self.revisions.get(name)}]))
            time.sleep(0.02)


def usage(process):
    """CPU seconds, and the most megabytes that were resident so far."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().split()
    status = Path(f"/proc/{process.pid}/status").read_text()
    kibibytes = int(re.search(r"VmHWM:\s*(\d+)", status)[1])
    return (int(fields[13]) + int(fields[14])) / 100, kibibytes * 1024 / 1e6


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return f"127.0.0.1:{free.getsockname()[1]}"


def simulated(plan, intervals, faults=1):
    """Return the bad links, and a function that gives each agent's report on the next interval."""
    rng, first = np.random.default_rng(1), plan.links_of(plan.measurements[0])[1]
    others = random.Random(1).sample(sorted(plan.measured_links - {first}), faults - 1)
    bad = {first, *others}
    hops = np.array([len(m.links) for m in plan.measurements])
    hits = np.array([len(bad.intersection(plan.links_of(m))) for m in plan.measurements])
    make, lost = tap_results if plan.method == "passive" else probe_results, []

    def reports(interval):
        is_faulty = len(lost) >= intervals - FAULTY_INTERVALS
        lost.append(rng.binomial(PACKETS, BACKGROUND * hops + FAULT * hits * is_faulty))
        head = {
            "type": "report",
            "plan": plan.fingerprint,
            "interval": interval,
            "number": interval,
        }
        return {
            name: msgpack.packb([1, head | {"agent": name, "result": result}])
            for name, result in make(plan, lost, interval, rng).items()
        }

    return bad, reports


def in_process(
    folder, method="end-to-end", agents=1000, measurements=100_000, intervals=12, faults=1
):
    plan, first = make_plan(method, int(agents), int(measurements)), int(time.time() / INTERVAL_S)
    (bad, reports), store = simulated(plan, int(intervals), int(faults)), Store(folder / "db")
    settings = Settings(INTERVAL_S, search_s=INTERVAL_S / 5)
    service = Service({"plan": plan}, settings, store, first * INTERVAL_S)
    gc.freeze()  # as the real command does
    gc.set_threshold(500_000)
    for interval in range(first, first + int(intervals)):
        sent, now, before = reports(interval), (interval + 1) * INTERVAL_S, store.used_bytes
        started = time.process_time()
        while sent:  # they come within the interval's last second, and are stored meanwhile
            name, report = sent.popitem()
            service.receive(name.encode(), report, at := now - (len(sent) + 1) / int(agents))
            service.tick(at)
        service.tick(now)
        verdict = service.collectors["plan"].verdict
        named = {link for fault in verdict.faults for link in fault.links}
        print(
            f"{interval - first:3} cpu {time.process_time() - started:5.2f} s  "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:5.0f} MB  "
            f"stored {(store.used_bytes - before) / 1e6:5.2f} MB  "
            f"{len(named & bad)} right, {len(named - bad)} wrong, {verdict.unweighed} unweighed",
            flush=True,
        )


def drive(plan, agents, collector, http, intervals, faults):
    """Yields a row of figures for each interval."""
    (bad, reports), threads = simulated(plan, intervals, faults), ThreadPoolExecutor(2)

    def scrape(interval):
        time.sleep(random.uniform(0, INTERVAL_S - 2))  # while it is busy, too
        opener, started = build_opener(ProxyHandler({})), time.monotonic()
        text = opener.open(f"http://{http}/metrics").read().decode()
        seconds = time.monotonic() - started
        time.sleep(max(0, (interval + 1.97) * INTERVAL_S - time.time()))
        late = sum(map(float, re.findall(r'fate="late"} (\S+)', text)))
        return seconds, late, Client(http).verdict()

    first = int(time.time() / INTERVAL_S + 0.5)
    making, cpu_s = threads.submit(reports, first), None
    for interval in range(first, first + intervals):
        agents.beat_until(lambda at=(interval + 1) * INTERVAL_S: time.time() >= at)
        cpu_s = cpu_s or usage(collector)[0]
        for name, report in (sent := making.result()).items():
            agents.sockets[name].send(report)
        scraping = threads.submit(scrape, interval)
        sample = list(sent.values())[::10]
        peer_s = 10 * timeit.timeit(
            lambda own=sample: [*map(msgpack.unpackb, own)], number=1, timer=time.thread_time
        )
        making = threads.submit(reports, interval + 1)
        agents.beat_until(scraping.done)
        (scrape_s, late, verdict), before_s = scraping.result(), cpu_s
        cpu_s, megabytes = usage(collector)
        named = {link for fault in verdict.faults for link in fault.links}
        is_whole = verdict.interval == interval and all(verdict.agents.values())
        print(
            f"{interval - first:3} cpu {cpu_s - before_s:5.2f} s  {megabytes:5.0f} MB  "
            f"scrape {scrape_s:4.2f} s  {'judged' if is_whole else 'NOT judged'}  {late:.0f} late  "
            f"{len(named & bad)} right, {len(named - bad)} wrong",
            flush=True,
        )
        yield cpu_s - before_s, peer_s, megabytes, scrape_s, median(map(len, sent.values()))


def main(folder, method="end-to-end", agents=1000, measurements=100_000, intervals=70, faults=1):
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    plan = make_plan(method, int(agents), int(measurements))
    plan.save(folder / "plan.json")
    (own := key_pair()).save_secret(folder / "key")
    keys = {monitor.name: key_pair() for monitor in plan.monitors}
    AllowList(monitors={key.public: name for name, key in keys.items()}).save(folder / "list")
    listen, http, (core, *others) = (
        f"tcp://{free_address()}",
        free_address(),
        os.sched_getaffinity(0),
    )
    command = [
        "taskset",
        "-c",
        str(core),
        sys.executable,
        "-m",
        "whichlink",
        "collector",
        "plan.json",
    ]
    command += ["--key=key", "--allow-list=list", "--database=db", "--log-level=warning"]
    command.append(f"--interval={INTERVAL_S}")
    collector = subprocess.Popen([*command, f"--listen={listen}", f"--http={http}"], cwd=folder)
    try:
        os.sched_setaffinity(0, others)
        gc.disable()  # its pauses would make the stand-ins late
        stand_ins = Agents(keys, listen, own.public)
        stand_ins.beat_until(lambda: len(stand_ins.revisions) == len(keys) or collector.poll())
        rows = list(drive(plan, stand_ins, collector, http, int(intervals), int(faults)))[2:]
        stored = (folder / "db").stat().st_size / int(intervals)
    finally:
        collector.terminate()
        collector.wait()
    cpu_s, peer_s, megabytes, scrape_s, report_bytes = zip(*rows, strict=True)
    print(
        f"{method}, {agents} agents, {measurements} measurements, {len(plan.links)} links: "
        f"CPU {median(cpu_s):.1f} s an interval (most {max(cpu_s):.1f}), "
        f"{median(cpu_s) / median(peer_s):.1f} times msgpack's; memory "
        f"{megabytes[len(rows) // 2]:.0f} MB halfway, at most {max(megabytes):.0f}; scrape "
        f"{median(scrape_s):.2f} s (most {max(scrape_s):.2f}); an agent sends "
        f"{median(report_bytes) * 8 / INTERVAL_S / 1000:.0f} kbit/s; the database takes "
        f"{stored / 1e6:.1f} MB an interval"
    )


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        if sys.argv[1:2] == ["in-process"]:
            in_process(Path(temporary), *sys.argv[2:])
        else:
            main(Path(temporary), *sys.argv[1:])
