"""A leaf-spine fabric whose kernels hash flows over both spines."""

import pytest

from tests.lab.labs import running_lab
from tests.networks import leaf_spine
from tests.verdicts import blamed

pytestmark = pytest.mark.lab


@pytest.mark.parametrize(("method", "link"), [("passive", "l2->s1"), ("ttl", "l2--s1")])
def test_health_raises_nothing_and_a_lossy_uplink_is_named(method, link):
    with running_lab(leaf_spine(), "--method", method) as lab:
        assert lab.run("l1", "ip", "route").count("nexthop") >= 6
        assert blamed(lab.watch(5)) == set()
        lab.client.inject(["l2->s1:loss=5%"])
        verdicts = lab.watch_until(lambda verdict: verdict.links_in("faulty"))
        assert blamed(verdicts[-1:]) == {("loss", link)}
        assert all(link in fault for fault in blamed(verdicts))
