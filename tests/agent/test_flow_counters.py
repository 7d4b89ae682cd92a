from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.captures import packets
from whichlink.agent.tap.classifier import Classifier
from whichlink.agent.tap.flow_counters import FlowCounters
from whichlink.agent.tap.frames import Packets
from whichlink.agent.tap.intake import FrameCounts
from whichlink.model.task import PrefixOwner, TapTask

# Few different bytes, so that prefixes nest and addresses fall on their bounds.
addresses = st.tuples(*[st.sampled_from([0, 128, 255])] * 4).map(bytes)


@settings(max_examples=60)
@given(
    st.dictionaries(
        st.tuples(addresses, st.integers(0, 32)), st.sampled_from(["a", "b", "c", None])
    ),
    st.lists(st.tuples(*[st.sampled_from("abc")] * 2), unique=True),
    st.lists(st.tuples(addresses, addresses), min_size=1),
)
@pytest.mark.parametrize("version", [4, 6])
def test_classification_is_by_longest_prefix(version, owned, flows, seen):
    network, address, scale = (
        (IPv4Network, IPv4Address, 1) if version == 4 else (IPv6Network, IPv6Address, 4)
    )
    owners = {
        network((start * scale, bits * scale), strict=False): node
        for (start, bits), node in owned.items()
    }

    def owner(packed):
        holding = [prefix for prefix in owners if address(packed * scale) in prefix]
        return owners[max(holding, key=lambda prefix: prefix.prefixlen)] if holding else None

    nothing = np.zeros(len(seen), np.int64)
    batch = Packets.between(
        np.frombuffer(b"".join(map(b"".join, seen)), np.uint64),
        *[nothing] * 3,
        np.full(len(seen), version == 6),
        np.frombuffer(b"".join(end * 4 for ends in seen for end in ends), "V32"),
    )
    classifier = Classifier([PrefixOwner(prefix=p, node=n) for p, n in owners.items()], flows)
    pairs = [(owner(source), owner(destination)) for source, destination in seen]
    assert classifier.classify(batch).tolist() == [
        flows.index(pair) if pair in flows else classifier.unwatched for pair in pairs
    ]


def task(*flows, key=bytes(16), **more):
    owners = [{"prefix": f"0.0.0.{n}/32", "node": node} for n, node in enumerate("abc")]
    fields = {"samples_per_flow": 4} | more
    return TapTask(digest_key=key, prefixes=owners, flows=map(tuple, flows), **fields)


def add(counters, rows):
    """Rows are (source, destination, digest); the digest serves as the time too."""
    rows = np.array(rows, np.int64).reshape(-1, 3)
    counters.add(packets(rows[:, :2], rows[:, 2] << 20, rows[:, 2]))


def counts(counters, now_ns=9, **options):
    flows = counters.result(now_ns, FrameCounts(), **options).flows
    return [
        (
            count.since_ns,
            count.packets,
            sorted((sample[1:] for sample in count.samples), key=lambda s: s[1]),
        )
        for count in flows
    ]


def test_counts_run_on_and_samples_are_the_smallest_digests_and_the_edges():
    random = np.random.default_rng(1)
    counters = FlowCounters(task("ab", "ba", "cb"), now_ns=5)
    totals = dict.fromkeys([(0, 1), (1, 0), (2, 1)], 0)
    for size in (30, 3000, 0, 7, 500):
        rows = np.column_stack((random.integers(3, size=(size, 2)), random.permutation(size)))
        for batch in np.split(rows, sorted(random.integers(size + 1, size=9))):
            add(counters, batch)
        for found, pair in zip(counts(counters), totals, strict=True):
            digests = [digest for *ends, digest in rows.tolist() if tuple(ends) == pair]
            new = [(digest, position) for position, digest in enumerate(digests, totals[pair] + 1)]
            totals[pair] += len(new)
            expected = [s for s in new if s in sorted(new)[:4] or s in new[-8:] or s[1] <= 8]
            assert found == (5, totals[pair], expected)


def test_a_new_task_keeps_the_flows_that_stay():
    counters = FlowCounters(task("ab", "ba"), now_ns=1)
    add(counters, [(0, 1, 10), (1, 0, 11)])
    counters.assign(task("ca", "bc", "ba"), now_ns=2)
    add(counters, [(1, 0, 12), (2, 0, 13)])
    assert counts(counters) == [(2, 1, [(13, 1)]), (2, 0, []), (1, 2, [(11, 1), (12, 2)])]


def test_drops_and_a_new_key_start_the_counts_anew():
    counters = FlowCounters(task("ab"), now_ns=1)
    add(counters, [(0, 1, 10)])
    assert counts(counters, 2, dropped=1) == [(2, 0, [])]
    add(counters, [(0, 1, 10)])
    counters.assign(task("ab", key=b"another key....."), now_ns=3)
    assert counts(counters) == [(3, 0, [])]


def test_shares_split_a_flow_without_overlap():
    batch = packets([(0, 1)] * 1000, np.arange(1000) * (2**32 // 1000 + 1), length=10)
    taken = []
    for share in ((0, 0.25), (0.25, 1)):
        counters = FlowCounters(task("ab", samples_per_flow=0, shares=[share]), now_ns=1)
        counters.add(batch)
        [count] = counters.result(2, FrameCounts()).flows
        taken.append((count.packets, count.bytes, count.squared_bytes, count.samples))
    assert taken == [(250, 2500, 25_000, []), (750, 7500, 75_000, [])]
