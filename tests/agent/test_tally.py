from ipaddress import IPv4Address, IPv4Network

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from whichlink.agent.tap.classifier import UNWATCHED, Classifier
from whichlink.agent.tap.frames import Packets
from whichlink.agent.tap.tally import Tally
from whichlink.model.task import PrefixOwner, TapTask

addresses = st.integers(0, 63).map(lambda top: top << 26 | (top % 2) * (2**26 - 1))
prefixes = st.builds(lambda *both: IPv4Network(both, strict=False), addresses, st.integers(0, 6))


@given(
    st.dictionaries(prefixes, st.sampled_from(["a", "b", "c", None])),
    st.lists(st.tuples(*[st.sampled_from("abc")] * 2), unique=True),
    st.lists(st.tuples(addresses, addresses), min_size=1),
)
def test_classification_is_by_longest_prefix(owners, flows, packets):
    def owner(address):
        holding = [prefix for prefix in owners if IPv4Address(address) in prefix]
        return owners[max(holding, key=lambda prefix: prefix.prefixlen)] if holding else None

    pairs = [(owner(source), owner(destination)) for source, destination in packets]
    classifier = Classifier([PrefixOwner(prefix=p, node=n) for p, n in owners.items()], flows)
    assert list(classifier.classify(*np.array(packets, np.uint32).T)) == [
        flows.index(pair) if pair in flows else UNWATCHED for pair in pairs
    ]


def task(*flows, key=bytes(16)):
    owners = [{"prefix": f"0.0.0.{n}/32", "node": node} for n, node in enumerate("abc")]
    return TapTask(digest_key=key, prefixes=owners, flows=map(tuple, flows), samples_per_flow=4)


def add(tally, packets):
    """Packets are (source, destination, digest); the digest serves as the time too."""
    sources, destinations, digests = np.array(packets, np.uint32).reshape(-1, 3).T
    batch = Packets(sources, destinations, digests.astype(np.uint64), digests.astype(np.int64))
    tally.add(batch, len(packets))


def test_counts_run_on_and_samples_are_each_intervals_smallest_digests():
    random = np.random.default_rng(1)
    tally = Tally(task("ab", "ba", "cb"), now_ns=5)
    seen = {(0, 1): [], (1, 0): [], (2, 1): []}
    for size in (3000, 0, 7, 500):
        packets = np.column_stack((random.integers(3, size=(size, 2)), random.permutation(size)))
        for batch in np.split(packets, sorted(random.integers(size + 1, size=9))):
            add(tally, batch)
        result = tally.result(end_ns=9)
        assert result.frames == size
        for count, (pair, digests) in zip(result.flows, seen.items(), strict=True):
            new = [digest for *ends, digest in packets if tuple(ends) == pair]
            expected = sorted((d, d, position) for position, d in enumerate(new, len(digests) + 1))
            digests += new
            assert (count.packets, count.since_ns) == (len(digests), 5)
            assert count.samples == expected[:4]


def test_a_new_task_keeps_the_flows_that_stay():
    tally = Tally(task("ab", "ba"), now_ns=1)
    add(tally, [(0, 1, 10), (1, 0, 11)])
    tally.assign(task("ca", "bc", "ba"), now_ns=2)
    add(tally, [(1, 0, 12), (2, 0, 13)])
    counts = [(count.since_ns, count.packets, count.samples) for count in tally.result(3).flows]
    assert counts == [(2, 1, [(13, 13, 1)]), (2, 0, []), (1, 2, [(11, 11, 1), (12, 12, 2)])]


def test_drops_and_a_new_key_start_the_counts_anew():
    tally = Tally(task("ab"), now_ns=1)
    add(tally, [(0, 1, 10)])
    [count] = tally.result(end_ns=2, dropped=1).flows
    assert (count.since_ns, count.packets, count.samples) == (2, 0, [])
    add(tally, [(0, 1, 10)])
    tally.assign(task("ab", key=b"another key....."), now_ns=3)
    [count] = tally.result(end_ns=4).flows
    assert (count.since_ns, count.packets, count.samples) == (3, 0, [])
