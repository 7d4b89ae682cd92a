"""A small simulated backbone with circuits, providers and customers, and its operator."""

import time
from contextlib import contextmanager

from tests.collector.simulated import run
from tests.commands import invoke
from tests.networks import network
from tests.web import metrics, served
from whichlink.collector.settings import Settings
from whichlink.lab.experiment import lab_plan
from whichlink.lab.simulator import Simulator

TOKEN = "admin-token-of-the-tests"
LABELS = {
    "ams--fra": {"circuit": "C-17", "provider": "Acme"},
    "fra--mil": {"circuit": "C-18", "provider": "Acme"},
    "ams--mil": {"circuit": "C-19", "provider": "Borealis"},
    "mil--rom": {"circuit": "C-20", "provider": "Borealis"},
    "rom--nap": {},
}
SITES = {"ams": "Amsterdam", "fra": "Frankfurt", "mil": "Milan", "rom": "Rome", "nap": "Naples"}


def backbone(labels=LABELS):
    """Amsterdam, Frankfurt and Milan are a ring. Rome and then Naples hang on Milan."""
    net = network(" ".join(link.replace("--", "-") for link in labels), edges=SITES)
    links = [link.with_fields(labels=labels[name]) for name, link in net.named_links.items()]
    nodes = {k: node.with_fields(labels={"site": SITES[k]}) for k, node in net.nodes.items()}
    nodes["nap"] = nodes["nap"].with_fields(labels={"site": "Naples", "customer": "Vesuvio, Pizza"})
    return net.with_fields(nodes=nodes, links=links)


def simulated(
    method="end-to-end", net=None, store=None, seed=0, start=None, installed=(), **settings
):
    plan = lab_plan(net or backbone(), method, installed=installed)
    simulator = Simulator(plan, Settings(**settings), seed, start=start or time.time(), store=store)
    run(simulator, 8)
    return simulator


class Operator:
    def __init__(self, url, token_file):
        self.url = url
        self._token_file = token_file

    def maintenance(self, *arguments, status=0):
        flags = "--url", self.url, "--admin-token-file", self._token_file
        return invoke("maintenance", *arguments, *flags, status=status)

    def ask(self, *arguments, status=0):
        return invoke(*arguments, "--url", self.url, status=status)

    def alerts(self):
        """Each as the values of its labels."""
        return [set(labels) for labels in metrics(self.url).get("alert", ())]


@contextmanager
def operator_of(simulator, folder):
    (folder / "admin.token").write_text(TOKEN)
    with served(simulator, admin_token=TOKEN) as url:
        yield Operator(url, folder / "admin.token")
