"""Steady measurements are read as arrays. With path figures none is, which gives the truth."""

import random

import numpy as np
import pytest

from tests.collector.simulated import healthy, run
from tests.networks import random_network
from whichlink.collector.evidence.end_to_end.steady import Steady
from whichlink.collector.evidence.packed import Block, Packed

EFFECTS = ("loss=1%", "loss=20%", "delay=20ms", "down")


def story(method, seed, path_figures):
    plan, simulator = healthy(random_network(seed, 7), method, seed, path_figures=path_figures)
    rng = random.Random(seed)
    verdicts = run(simulator, 3)
    for effect in rng.sample(EFFECTS, 3):
        link = rng.choice(sorted(plan.measured_links))
        simulator.inject([f"{link}:{effect}"], reroute=effect == "down" and bool(seed % 2))
        verdicts += run(simulator, 6)
        simulator.heal()
        verdicts += run(simulator, 6)
    return [verdict.model_dump(exclude={"paths"}) for verdict in verdicts]


@pytest.mark.parametrize("method", ["end-to-end", "source-routed"])
@pytest.mark.parametrize("seed", range(4))
def test_the_verdicts_are_the_same(method, seed, monkeypatch):
    truth = story(method, seed, path_figures=True)
    assert any(verdict["faults"] for verdict in truth)

    spared = []
    unsteady = Steady.unsteady

    def counting(self):
        places = unsteady(self)
        spared.append(len(self.watched) - len(places))
        return places

    monkeypatch.setattr(Steady, "unsteady", counting)
    assert story(method, seed, path_figures=False) == truth
    assert any(spared)


def test_a_packed_list_makes_only_the_items_that_are_asked_for():
    class Item:
        def __init__(self, name, size, weight=1.0):
            self.name, self.size, self.weight = name, size, weight

    numbers = {"size": np.array([10.0, 11, 12])}
    names = ["a", "b", "c"]
    block = Block(numbers, {"name": names}, lambda n: Item(names[n], numbers["size"][n]))
    items = Packed([Item("x", 5, None)], block)
    items.add_columns([2, 0])
    items.set_numbers("size", np.array([np.nan, 22, 20]))

    assert items.objects("name") == ["x", "c", "a"]
    expected = [[np.nan, 22, 20], [np.nan, 1, 1]]
    np.testing.assert_equal(items.numbers({"size": 0, "weight": 1}), expected)
    assert list(items.made()) == [0]
    items[2].size = 7
    items.rewrite(lambda item: item if item.size else None)
    assert [(item.name, item.size) for item in items] == [("c", 22), ("a", 7)]
