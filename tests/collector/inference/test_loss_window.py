from tests.networks import network
from whichlink.collector.evidence.reading import Reading
from whichlink.collector.inference.history import History
from whichlink.collector.inference.loss_window import LossWindow
from whichlink.collector.inference.table import Routes
from whichlink.planner import make_plan

PLAN = make_plan(network("a-b b-c"), "ttl", installed=["a"])


def sums_after(intervals):
    """Each interval has the packets sent and lost on a > b, and then on a > b > c."""
    history = History(Routes(PLAN.links))
    window = LossWindow(history)
    measurements = sorted(PLAN.measurements, key=lambda one: len(one.links))
    for counts in intervals:
        pairs = zip(measurements, counts, strict=True)
        table = history.routes.table([Reading(m, PLAN.links_of(m), *own) for m, own in pairs])
        history.add(table)
        sent, _ = window.sums(table)
    return sent.tolist()


def test_more_probes_on_a_clean_route_are_no_change_of_a_link_that_it_shares():
    steady = [(100, 0), (100, 20)]
    assert sums_after([steady] * 10 + [[(5000, 0), (100, 20)]]) == [6000, 1100]


def test_the_sums_begin_anew_when_the_loss_changes():
    assert sums_after([[(100, 0), (100, 20)]] * 10 + [[(100, 0), (100, 0)]]) == [100, 100]
