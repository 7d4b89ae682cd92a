"""How large a year of counts is, and how soon `path`, the charts and the grid answer from it.

    python benchmarks/year.py

It needs about 4 GB of disk. The real collector judges half an hour of simulated reports, from 2,500
pairs on 1,000 links. Buckets that are combined from those intervals at random then fill 13 months,
as the default retention would leave them. The peer is reading every stored row of one day.
"""

import sqlite3
import time
import zlib
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import numpy as np

from collector import INTERVAL_S, make_plan, simulated
from whichlink.collector.counts.figures import combined
from whichlink.collector.endpoints import API, http_listener, url_of
from whichlink.collector.export.web.server import WebOptions, serving
from whichlink.collector.service import Service
from whichlink.collector.settings import Settings
from whichlink.collector.storage.count_rows import DAY, STEPS, packed, unpacked
from whichlink.collector.storage.store import Retention, Store

AGENTS = 580
PAIRS = 2900  # of which a few coincide
INTERVALS = 180
VARIANTS = 12  # of each block at each step
SITES = 100
KEPT_S = dict(zip(STEPS, (Retention.history_s, 35 * DAY, *[Retention.counts_s] * 2), strict=True))
SPANS = {"an hour": 3600, "a day": DAY, "a week": 7 * DAY, "a month": 30 * DAY, "a year": 365 * DAY}


def with_sites(plan):
    hosts = [monitor.name for monitor in plan.monitors]
    labels = {host: {"site": f"site{number % SITES}"} for number, host in enumerate(hosts)}
    nodes = {k: one.with_fields(labels=labels.get(k, {})) for k, one in plan.network.nodes.items()}
    return plan.with_fields(network=plan.network.with_fields(nodes=nodes))


def judge(plan, store, first):
    _, reports = simulated(plan, INTERVALS)
    settings = Settings(INTERVAL_S)
    service = Service({"plan": plan}, settings, store, first * INTERVAL_S)
    for interval in range(first, first + INTERVALS):
        now = (interval + 1) * INTERVAL_S
        for name, report in reports(interval).items():
            service.receive(name.encode(), report, now)
        service.tick(now)
    return service, now


def fill_the_past(sql, until):
    rng = np.random.default_rng(1)
    measured = {}
    for block, blob in sql.execute("SELECT block, figures FROM counts WHERE step = 0"):
        measured.setdefault(block, []).append(unpacked(block, blob))
    for step, kept_s in KEPT_S.items():
        length_s = step or INTERVAL_S
        parts = min(length_s // INTERVAL_S, 360)
        variants = {}
        for block, own in measured.items():
            variants[block] = []
            for _ in range(VARIANTS):
                drawn = [own[number] for number in rng.integers(len(own), size=parts)]
                numbers, rows = combined(*map(np.concatenate, zip(*drawn, strict=True)))
                variants[block].append(packed(numbers, rows))
        last = until // length_s * length_s
        rows = (
            (step, start, block, own[int(start // length_s) % VARIANTS])
            for start in np.arange(last - kept_s, last, length_s).tolist()
            for block, own in variants.items()
        )
        sql.executemany("INSERT OR IGNORE INTO counts VALUES (?,?,?,?)", rows)
        sql.execute("UPDATE count_steps SET kept_from = ? WHERE step = ?", (last - kept_s, step))
    plan, *verdict = sql.execute("SELECT plan, link_list, figures FROM history").fetchall()[-1]
    times = np.arange(until - Retention.history_s, until, INTERVAL_S).tolist()
    rows = ((plan, end, *verdict) for end in times)
    sql.executemany("INSERT OR IGNORE INTO history VALUES (?,?,?,?)", rows)
    sql.commit()


def seconds_for(action):
    began = time.monotonic()
    action()
    return time.monotonic() - began


def questions(plan, now):
    measured = max(plan.measurements, key=lambda one: len(one.links)).route
    pairs = {(one.route[0], one.route[-1]) for one in plan.measurements}
    hosts = [monitor.name for monitor in plan.monitors]
    source = measured[0]
    other = next(h for h in hosts[::-1] if not {(source, h), (h, source)} & pairs and h != source)
    for kind, ends in (
        ("a measured pair", (source, measured[-1])),
        ("a pair from its links", (source, other)),
        ("two sites of six nodes", ("site1", "site2")),
    ):
        places = dict(zip(("from", "to"), ends, strict=True))
        for span, seconds in SPANS.items():
            yield f"{kind}, {span}", "path", places | {"seconds": seconds}
        for days in (1, 200):
            yield f"{kind}, a moment {days} days ago", "path", places | {"at": now - days * DAY}
    for seconds in (600, 6 * 3600, 2 * DAY):
        yield f"a link, {seconds} s", "link", {"name": plan.links[0], "seconds": seconds}
    for seconds in (600, 600, DAY):
        yield f"the grid of {SITES} sites, {seconds} s", "grid", {"seconds": seconds}


def main(folder):
    plan = with_sites(make_plan("end-to-end", AGENTS, PAIRS))
    first = int(time.time() // INTERVAL_S) - INTERVALS
    service, now = judge(plan, Store(folder / "db"), first)
    sql = sqlite3.connect(folder / "db")
    fill_the_past(sql, first * INTERVAL_S)
    sql.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    size = (folder / "db").stat().st_size
    print(f"{len(plan.links):,} links, {len(plan.measurements):,} pairs (simulated)")
    print(f"the database takes {size / 2**30:.2f} GiB of {Retention.most_bytes / 2**30:.0f}")
    day = "SELECT figures FROM counts WHERE step = 0 AND time > ?"
    peer_s = seconds_for(lambda: [len(zlib.decompress(*r)) for r in sql.execute(day, (now - DAY,))])
    opener = build_opener(ProxyHandler({}))
    with (
        http_listener("127.0.0.1:0") as listener,
        serving(service, listener, WebOptions(), lambda: now),
    ):
        for name, route, query in questions(plan, now):
            url = f"{url_of(listener)}{API}/{route}?{urlencode(query)}"
            seconds = seconds_for(lambda url=url: opener.open(url).read())
            print(f"{name}: {seconds:.2f} s, {seconds / peer_s:.3f} times the peer", flush=True)


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        main(Path(temporary))
