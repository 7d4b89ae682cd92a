from hypothesis import given
from hypothesis import strategies as st

from tests.collector.inference.readings import reading
from whichlink.collector.inference.boolean import localize
from whichlink.collector.inference.signs import Delay, Down, Loss
from whichlink.collector.settings import Thresholds

LOSS, DELAY = Loss(Thresholds(0.001, 5)), Delay(Thresholds(0.001, 5))


def groups(sign, *readings):
    return ["".join(fault.links) for fault in localize(readings, sign)]


def test_figure_1_needs_its_third_path_to_name_the_link():
    # Links by their ends: a, b, c and d are those to the edge nodes, v is the middle one.
    p1, p2 = reading("avb", lost=50), reading("cvd")
    assert groups(LOSS, p1, p2) == ["ab"]
    [fault] = localize([p1, p2, reading("avd")], LOSS)
    assert (fault.links, fault.loss) == (("b",), 0.05)
    assert [evidence.measurement for evidence in fault.accusing] == ["avb"]
    assert {evidence.measurement for evidence in fault.clearing} == {"cvd", "avd"}


paths = st.lists(
    st.sets(st.sampled_from("abcdefg"), min_size=1).map(sorted), min_size=1, max_size=8
)


@given(paths, st.sampled_from("abcdefg"))
def test_one_fault_gives_the_papers_set(routes, bad):
    expected = set("abcdefg") if any(bad in route for route in routes) else set()
    for route in routes:
        expected = expected & set(route) if bad in route else expected - set(route)
    for sign, effect in (
        (LOSS, {"lost": 50}),
        (DELAY, {"added_ms": 9}),
        (Down(), {"broken": True}),
    ):
        readings = [reading("".join(route), **effect if bad in route else {}) for route in routes]
        assert groups(sign, *readings) == ["".join(sorted(expected))] * bool(expected)


def test_a_path_with_few_packets_clears_nothing():
    assert groups(LOSS, reading("ab", lost=50), reading("a", sent=20)) == ["ab"]


def test_a_path_just_under_the_threshold_clears_nothing():
    assert groups(DELAY, reading("ab", added_ms=5.1), reading("a", added_ms=4.9)) == ["ab"]


def test_small_effects_that_add_up_blame_no_link():
    parts = [reading(link, added_ms=3) for link in "ab"]
    assert groups(DELAY, reading("ab", added_ms=6), *parts) == []


def test_one_lost_packet_is_no_fault():
    assert groups(LOSS, reading("a", lost=1, sent=100)) == []


def test_two_faults_on_one_shared_link_do_not_blame_it():
    readings = [reading(links, lost=50) for links in ("ax", "bx", "ay", "bz")]
    assert groups(LOSS, *readings, reading("y"), reading("z")) == ["a", "b"]


def test_more_evidence_gives_more_confidence():
    weak, strong = (localize([reading("a", lost=n, sent=100)], LOSS)[0] for n in (2, 9))
    assert 0.99 <= weak.confidence < strong.confidence < 1


def test_section_5_takes_the_set_on_most_bad_paths_and_leaves_false_positives():
    readings = [reading(links, lost=50) for links in ("ax", "ay", "bx", "bz", "cz")]
    assert groups(LOSS, *readings, *map(reading, "xyz")) == ["a", "b", "c"]
    two = localize([*readings, *map(reading, "xyz")], LOSS, most_faults=2)
    assert len(two) == 3  # the three share no bad path, so they are separate problems
    tangled = [reading(links, lost=50) for links in ("ab", "ac", "ad", "bc", "bd", "ce")]
    assert [fault.links for fault in localize(tangled, LOSS, most_faults=1)] == [tuple("abc")]
