from math import log

from hypothesis import given
from hypothesis import strategies as st

from tests.planner.brute_force import fewest, pairs_told_apart
from whichlink.planner.cover import Partition, cover_bound, greedy_cover, greedy_separate

ELEMENTS = range(8)
subsets = st.frozensets(st.sampled_from(ELEMENTS))


@given(st.lists(subsets, max_size=8))
def test_a_cover_is_complete_minimal_and_within_its_bounds(sets):
    def covers(keys):
        return set().union(*(sets[key] for key in keys)) == set().union(*sets)

    chosen = greedy_cover(dict(enumerate(sets)))
    best = fewest(range(len(sets)), covers)
    assert covers(chosen)
    assert not any(covers(set(chosen) - {key}) for key in chosen)
    assert cover_bound(dict(enumerate(sets))) <= best <= len(chosen)
    assert len(chosen) <= best * (1 + log(max([1, *map(len, sets)])))


@given(st.lists(st.lists(subsets, max_size=3), max_size=7))
def test_refining_a_partition_is_the_greedy_cover_of_all_pairs(candidates):
    told = [pairs_told_apart(ELEMENTS, tests) for tests in candidates]
    expected, done = [], set()
    while any(pairs - done for pairs in told):
        gains = [len(pairs - done) for pairs in told]
        expected.append(gains.index(max(gains)))
        done |= told[expected[-1]]

    partition = Partition(ELEMENTS)
    assert greedy_separate(partition, dict(enumerate(candidates))) == expected
    together = pairs_told_apart(ELEMENTS, [[element] for element in ELEMENTS]) - done
    assert together == {
        (a, b) for group in partition.groups() for a in group for b in group if a < b
    }
