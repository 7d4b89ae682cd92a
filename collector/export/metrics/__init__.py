"""Gives the collector's state as Prometheus metrics. A number that is not known is absent."""

from collections.abc import Callable, Iterator

from prometheus_client.core import Metric
from prometheus_client.registry import Collector as MetricSource

from whichlink.collector.export.metrics import alerts, figures, health, links, pairs, targets
from whichlink.collector.export.metrics.inventory import Inventory
from whichlink.collector.service import Service
from whichlink.model.clock import steady_time


class Metrics(MetricSource):
    def __init__(
        self, service: Service, url: str, clock: Callable[[], float] = steady_time
    ) -> None:
        self._service = service
        self._url = url
        self._clock = clock
        self._inventories: dict[str, Inventory] = {}

    def collect(self) -> Iterator[Metric]:
        """Where there are several plans, each one's samples say which."""
        merged: dict[str, Metric] = {}
        has_several = len(self._service.collectors) > 1
        for name, collector in self._service.collectors.items():
            verdict = collector.verdict  # replaced whole, so one scrape sees one interval
            label = self._service.label_of(name)
            inventory = self._inventories.get(name)
            if not inventory or inventory.plan is not collector.plan:
                inventory = self._inventories[name] = Inventory(collector.plan)
            for family in (
                *links.of_links(verdict, collector.plan.uncovered),
                *links.of_faults(verdict, self._url, label if has_several else None),
                *links.of_incidents(verdict),
                *alerts.of_alerts(verdict, collector.plan.network),
                *alerts.of_maintenance(verdict, collector.plan),
                *pairs.of_pairs(collector.pairs.figures, collector.plan.traits.sends_probes),
                *pairs.of_symptoms(verdict, self._url, label if has_several else None),
                *targets.of_targets(verdict),
                *inventory.metrics(verdict.links),
                *health.of_plan(verdict),
                health.of_judging(collector, self._clock()),
                *health.of_agents(verdict, collector.health),
                *figures.of_flows(verdict.flows),
                *figures.of_paths(verdict.paths),
            ):
                for sample in family.samples if has_several else ():
                    sample.labels["plan"] = label
                if merged.setdefault(family.name, family) is not family:
                    merged[family.name].samples += family.samples
        yield from merged.values()
        yield from health.of_collector(self._service, self._url)
