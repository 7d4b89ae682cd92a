import pytest

from tests.lab.labs import running_lab
from tests.verdicts import blamed

pytestmark = pytest.mark.lab


def test_delay_down_and_a_killed_station_on_real_packets():
    with running_lab("--method", "ttl") as lab:
        assert blamed(lab.watch(4)) == set()

        for spec, fault in (
            ("core4->core1:delay=20ms", ("delay", "core4--core1")),
            ("core4->core1:down", ("down", "core4--core1")),
            ("ams--core1:down", ("down", "ams--core1")),
        ):
            lab.command("fault", spec)
            verdicts = lab.watch_until(lambda verdict: verdict.links_in("faulty"))
            lab.command("heal")
            assert blamed(verdicts + lab.await_calm()) == {fault}
            assert fault[0] == "down" or verdicts[-1].links[fault[1]].delay_ms >= 19

        lab.run("agg", "ip", "link", "set", "to-mad", "down")  # answered by "unreachable"
        assert blamed(lab.watch_until(lambda verdict: verdict.faults)) == {("down", "mad--agg")}

        lab.run("ams", "sh", "-c", f"kill -KILL {lab.status()['agents']['ams']}")
        verdicts = lab.watch_until(lambda verdict: not verdict.agents["ams"])
        assert blamed(verdicts) <= {("down", "mad--agg")}
        assert verdicts[-1].faults == ()
        assert verdicts[-1].links["mad--agg"].state == "unknown"
