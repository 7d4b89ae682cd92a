"""A simulated collector behind its real HTTP side, on loopback."""

import json
from contextlib import contextmanager
from urllib.request import HTTPSHandler, ProxyHandler, Request, build_opener

from prometheus_client.parser import text_string_to_metric_families

from whichlink.collector.endpoints import http_listener, url_of
from whichlink.collector.export.web.server import WebOptions, serving


@contextmanager
def served(simulator, clock=None, **options):
    with (
        http_listener("127.0.0.1:0") as listener,
        serving(simulator.service, listener, WebOptions(**options), clock or simulator.now),
    ):
        yield url_of(listener)


def get(url, tls=None, data=None, **headers):
    opener = build_opener(ProxyHandler({}), HTTPSHandler(context=tls))
    with opener.open(Request(url, data, headers), timeout=30) as response:
        return response.read().decode()


def get_json(url):
    return json.loads(get(url))


def metrics(url):
    """By name without the prefix, and then by the labels' values in the order of their names."""
    found = {}
    for family in text_string_to_metric_families(get(f"{url}/metrics")):
        for sample in family.samples:
            labels = tuple(value for _, value in sorted(sample.labels.items()))
            found.setdefault(sample.name.removeprefix("whichlink_"), {})[labels] = sample.value
    return found
