"""Each probing method on real packets, over IPv4 and IPv6."""

import pytest

from tests.lab.labs import running_lab
from tests.networks import network
from tests.verdicts import blamed

pytestmark = pytest.mark.lab

# Each of these can be told apart by every method, while the others are broken too.
FAULTS = {"x->b:loss=10%": "loss", "c->x:delay=20ms": "delay", "x->d:down": "down"}


@pytest.mark.parametrize("addresses", [[], ["--ipv6"]], ids=["ipv4", "ipv6"])
@pytest.mark.parametrize("method", ["ttl", "end-to-end", "source-routed"])
def test_loss_delay_and_down_are_named(method, addresses):
    net = network("a-y y-x e-y x-b x-c x-d", edges="abcde")
    with running_lab(net, "--method", method, *addresses) as lab:
        for spec, kind in FAULTS.items():
            link = f"x--{spec[:4].strip('x->')}"
            lab.client.heal()
            lab.client.inject([spec])
            verdicts = lab.watch_until(lambda v, fault=(kind, link): fault in blamed([v]))
            assert all(link in fault for fault in blamed(verdicts) if fault[0] == kind)
            if kind == "delay":
                lab.watch_until(lambda v: v.links["x--c"].delay_ms == pytest.approx(20, rel=0.1))
