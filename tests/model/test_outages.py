import random

import pytest

from whichlink.model.outages import OutageFinder


def found(is_lost, rate=100, seconds=60):
    """The outages among packets at a steady rate, each as its start, length and losses."""
    finder, gaps = OutageFinder(), []
    for number in range(rate * seconds):
        at = number / rate
        finder.lost(at) if is_lost(at) else finder.arrived(at)
        gaps += finder.take()[1]
    return [(round(gap.start, 1), round(gap.end - gap.start, 1), gap.lost) for gap in gaps]


@pytest.mark.parametrize("rate", [10, 100])
def test_each_outage_is_found_with_its_start_its_length_and_its_losses(rate):
    assert found(lambda at: 7 <= at < 8.5, rate) == [(7, 1.5, 1.5 * rate)]
    assert found(lambda at: at % 5 >= 4, rate, 22) == [(at, 1, rate) for at in (4, 9, 14, 19)]


def test_slight_loss_hides_no_outage():
    rng = random.Random(0)
    assert len(found(lambda at: at % 10 >= 9 or rng.random() < 0.02, seconds=63)) == 6


@pytest.mark.parametrize("loss", [0.05, 0.3, 0.6, 0.9, 0.99])
@pytest.mark.parametrize("rate", [10, 100])
def test_random_loss_is_no_outage_however_heavy(loss, rate):
    rng = random.Random(1)
    assert found(lambda at: at > 10 and rng.random() < loss, rate, 300) == []


@pytest.mark.parametrize("share", [0.01, 0.1, 0.5])
def test_a_policer_that_passes_so_many_each_second_is_no_outage(share):
    assert found(lambda at: at > 10 and round(at % 1, 2) >= share) == []


def test_a_burst_from_a_full_queue_is_no_outage():
    assert found(lambda at: at % 5 > 4.95, rate=1000, seconds=20) == []


@pytest.mark.parametrize("rate", [10, 100])
def test_heavy_loss_that_has_ended_hides_no_later_outage(rate):
    def is_lost(at):
        return round(at * rate) % 2 if at < 100 else 125 <= at < 126

    assert found(is_lost, rate, 130) == [(125, 1, rate)]


def test_nor_do_probes_that_a_dead_reflector_has_left_unanswered():
    finder = OutageFinder()
    for number in range(6000):
        at = number / 100
        finder.lost(at) if at < 40 or 50 <= at < 52 else finder.arrived(at)
        if at < 40:
            finder.refute()
    assert [(gap.start, gap.lost) for gap in finder.take()[1]] == [(50, 200)]
