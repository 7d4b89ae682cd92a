"""In a file of its own, so that no other lab runs beside it."""

import pytest

from tests.lab.labs import running_lab
from tests.verdicts import blamed

pytestmark = pytest.mark.lab


def test_killing_an_agent_blames_no_link():
    with running_lab() as lab:
        lab.run("mad", "sh", "-c", f"kill -KILL {lab.status()['agents']['mad']}")
        verdicts = lab.watch_until(lambda verdict: not verdict.agents["mad"]) + lab.watch(3)
        assert blamed(verdicts) == set()
        assert {"mad->agg", "agg->mad"} <= set(verdicts[-1].links_in("unknown"))
        assert verdicts[-1].links["ams->ber"].state == "healthy"
        assert "mad" not in lab.status()["agents"]
