from whichlink.collector.settings import Settings
from whichlink.lab.experiment import Scenario, lab_plan
from whichlink.lab.simulator import Simulator
from whichlink.model import Network

EFFECTS = {"loss": "loss=5%", "delay": "delay=20ms", "down": "down"}


def healthy(net_or_plan, method="passive", seed=0, **settings):
    """The plan, and a simulator that has learned its baselines."""
    is_network = isinstance(net_or_plan, Network)
    plan = lab_plan(net_or_plan, method) if is_network else net_or_plan
    simulator = Simulator(plan, Settings(interval_s=1, **settings), seed)
    Scenario(plan, simulator, lambda verdict: None).await_health()
    while simulator.collector.verdict.learning:
        simulator.next_verdict()
    return plan, simulator


def run(simulator, intervals):
    return [simulator.next_verdict() for _ in range(intervals)]


def run_until(simulator, condition, within=20):
    verdicts = run(simulator, 1)
    while not condition(verdicts[-1]):
        assert len(verdicts) < within, verdicts[-1]
        verdicts += run(simulator, 1)
    return verdicts


def is_calm(verdict):
    return verdict.mode == "detecting"
