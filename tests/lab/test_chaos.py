"""Short chaos runs, and the grading on histories that the tests make up."""

import pytest

from whichlink.lab.chaos.grading import Outcome, Sample, grade
from whichlink.lab.chaos.real import play
from whichlink.lab.chaos.schedule import COLLECTOR, LinkFault, Mishap, Schedule, draw
from whichlink.lab.chaos.simulated import simulate
from whichlink.model.verdict import Fault, Incident

FAULT = LinkFault("a->x:loss=30%", 30, 40)


def schedule(*mishaps, method="passive", fault=FAULT):
    mishaps = tuple(Mishap(*one) for one in mishaps)
    return Schedule(
        seed=0, methods=[method], interval_s=1, duration_s=90, faults=[fault], mishaps=mishaps
    )


def incident(link="a->x", opened=31, closed=42):
    fault = Fault(links=(link,), kind="loss", confidence=1)
    return Incident(id=f"{link}{opened}", opened=opened, closed=closed, fault=fault)


def failures(incidents, *mishaps, **more):
    outcome = Outcome(
        schedule=schedule(*mishaps),
        began_at=0,
        retention_s=60,
        incidents={"passive": incidents},
        **more,
    )
    return [failure.partition(":")[0] for failure in grade(outcome).failures]


def test_the_grading_knows_each_kind_of_failure():
    assert failures([incident()]) == []
    assert failures([]) == failures([], ("kill", COLLECTOR, 20, 60)) == ["missed"]
    assert failures([], ("kill", "passive.a", 33, 36)) == []
    assert failures([incident(), incident(opened=38)]) == ["more than once"]
    assert failures([incident(), incident("b->x")]) == ["false incident"]
    assert failures([incident(), incident(opened=60)]) == ["false incident"]
    assert failures([incident(closed=None)]) == ["never closed"]
    assert failures([incident()], crashes=["the collector"]) == ["crash"]
    for slope, expected in ((0, []), (1, ["grows"])):
        samples = [Sample(time, COLLECTOR, "memory", 100 + slope * time) for time in range(90)]
        assert failures([incident()], samples=samples) == expected


def test_a_seed_gives_one_schedule_with_every_kind_of_mishap():
    one, same, other = (draw(seed, ["ttl"], 1, 3600) for seed in (1, 1, 2))
    assert one == same != other
    assert len({mishap.kind for mishap in one.mishaps}) == 7


@pytest.mark.parametrize(
    ("method", "mishaps", "is_late"),
    [
        ("passive", [("stop", COLLECTOR, 20, 35)], False),  # half of it is seen at the time
        ("passive", [("stop", COLLECTOR, 20, 45), ("kill", COLLECTOR, 48.5, 50)], True),
        ("passive", [("full", COLLECTOR, 20, 60), ("kill", COLLECTOR, 50, 55)], True),
        ("passive", [("clock", COLLECTOR, 20, 45, -15)], False),
        ("ttl", [("partition", "ttl.a", 20, 50), ("full", "ttl.a", 20, 50)], True),
    ],
)
def test_a_fault_is_in_the_history_once_whatever_the_collector_missed(method, mishaps, is_late):
    outcome = simulate(schedule(*mishaps, method=method).with_fields(duration_s=60))
    [found] = outcome.incidents[method]
    times = [time - outcome.began_at for time in (found.opened, found.closed)]
    assert (found.late, times) == (is_late, pytest.approx([31, 41], abs=3))


def test_reports_from_a_clock_that_has_stepped_put_no_incident_at_the_wrong_time():
    mishaps = ("partition", "ttl.a", 15, 55), ("clock", "ttl.a", 18, 50, -10)
    outcome = simulate(schedule(*mishaps, method="ttl").with_fields(duration_s=60))
    assert outcome.incidents["ttl"] == ()


def test_a_step_of_a_taps_clock_is_no_delay_while_nothing_leaves_that_tap():
    down = LinkFault("c->x:down", 20, 40)
    outcome = simulate(
        schedule(("clock", "passive.c", 28, 50, 0.1), fault=down).with_fields(duration_s=50)
    )
    assert [one.fault.kind for one in outcome.incidents["passive"]] == ["down"]


@pytest.mark.parametrize(
    ("start", "step"), [(20, (28, 50, 0.3)), (22, (28, 50, 0.3)), (22, (13, 50, 2))]
)
def test_a_step_of_a_taps_clock_around_a_delay_leaves_the_other_links_alone(start, step):
    delay = LinkFault("a->x:delay=30ms", start, 40)
    both = schedule(("clock", "passive.c", *step), fault=delay).with_fields(duration_s=50)
    assert [one.fault.links for one in simulate(both).incidents["passive"]] == [("a->x",)]


def test_a_station_goes_on_beyond_a_dead_link_that_heals_while_it_has_no_collector():
    faults = LinkFault("a->x:down", 12, 24), LinkFault("x->b:loss=30%", 32, 42)
    cut_off = schedule(("partition", "ttl.a", 20, 50), method="ttl")
    outcome = simulate(cut_off.with_fields(faults=faults, duration_s=55))
    assert {one.fault.links for one in outcome.incidents["ttl"]} == {("a--x",), ("b--x",)}


def test_late_judging_knows_where_a_taps_clock_stood():
    delay = LinkFault("x->a:delay=30ms", 21, 30)
    mishaps = ("clock", "passive.b", 22.5, 23.6, 1.2), ("lock", COLLECTOR, 27.5, 38)
    outcome = simulate(schedule(*mishaps, fault=delay).with_fields(duration_s=45))
    assert [one.fault.links for one in outcome.incidents["passive"]] == [("x->a",)]


@pytest.mark.slow
def test_late_judging_keeps_two_faults_of_one_group_apart():
    faults = LinkFault("x->b:down", 1020, 1620), LinkFault("a->x:down", 2700, 3660)
    mishaps = [("full", COLLECTOR, 840, 3000), ("lock", COLLECTOR, 2025, 4240)]
    mishaps += [("partition", "passive.b", 2325, 3750), ("stop", "passive.b", 3220, 4090)]
    mishaps += [("stop", "passive.c", 3140, 4500)]
    slow = schedule(*mishaps).with_fields(faults=faults, interval_s=60, duration_s=4500)
    assert grade(simulate(slow)).failures == []


def test_a_group_that_was_open_at_a_restart_does_not_narrow_to_the_next_faults_link():
    faults = LinkFault("c->x:loss=30%", 15, 25), LinkFault("x->b:loss=30%", 40, 50)
    mishaps = ("partition", "end-to-end.a", 12, 30), ("kill", COLLECTOR, 19, 42)
    both = schedule(*mishaps, method="end-to-end").with_fields(faults=faults, duration_s=55)
    outcome = simulate(both)
    found = {
        one.fault.links: one.opened - outcome.began_at for one in outcome.incidents["end-to-end"]
    }
    assert found == pytest.approx({("c--x",): 16, ("b--x",): 41}, abs=2)


@pytest.mark.parametrize("returns_at", [20.5, 50])
def test_a_fault_whose_station_was_dead_in_its_midst_is_one_incident(returns_at):
    delay = LinkFault("b->x:delay=30ms", 14, 44)
    mishaps = ("partition", COLLECTOR, 12, returns_at), ("stop", "ttl.a", 20, 36)
    outcome = simulate(schedule(*mishaps, method="ttl", fault=delay).with_fields(duration_s=55))
    [found] = outcome.incidents["ttl"]
    times = [time - outcome.began_at for time in (found.opened, found.closed)]
    assert times == pytest.approx([15, 45], abs=3)


@pytest.mark.parametrize("returns_at", [24.1, 25.1, 26.1])
def test_loss_that_ends_just_as_it_is_put_on_trial_is_not_excused_as_a_routers_limit(returns_at):
    loss = LinkFault("x->c:loss=30%", 16, 26)
    cut_off = schedule(("partition", COLLECTOR, 13, returns_at), method="ttl", fault=loss)
    assert grade(simulate(cut_off.with_fields(duration_s=35))).failures == []


def test_a_short_simulated_run():
    result = grade(simulate(draw(47, ["end-to-end"], 10, 1300)))
    assert result.failures == []
    assert result.counts["due"] > 1


def test_a_short_simulated_run_under_discovery():
    result = grade(simulate(draw(3, ["discovered"], 10, 1300)))
    assert result.failures == []
    assert result.counts["due"] > 1


@pytest.mark.lab
@pytest.mark.slow
def test_a_short_run_on_real_processes(tmp_path):
    outcome = play(draw(1308, ["passive"], 0.5, 30), tmp_path)
    result = grade(outcome)
    assert result.failures == []
    assert result.counts["due"] > 0
