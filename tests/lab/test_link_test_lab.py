"""`whichlink test` on real packets."""

import json

import pytest

from tests.commands import whichlink
from tests.lab.labs import running_lab
from tests.networks import network
from whichlink.lab.experiment import lab_plan

pytestmark = pytest.mark.lab

RING = network("h1-a a-b b-h2 a-c c-b", edges=("h1", "h2"))


@pytest.mark.parametrize(
    ("method", "version", "loss"),
    [
        ("end-to-end", 4, "1%"),
        pytest.param("end-to-end", 4, "0.1%", marks=pytest.mark.slow),
        pytest.param("end-to-end", 6, "0.1%", marks=pytest.mark.slow),
        pytest.param("ttl", 4, "0.1%", marks=[pytest.mark.slow, pytest.mark.timeout(600)]),
    ],
)
def test_a_drained_link_fails_and_passes_after_the_repair(method, version, loss, tmp_path):
    (token := tmp_path / "token").write_text("an admin's token")
    plan = lab_plan(
        RING, method, version, **({"installed": ["h1", "h2"]} if method == "ttl" else {})
    )
    with running_lab(plan, "--admin-token-file", token, *["--ipv6"] * (version == 6)) as lab:

        def results(status):
            options = "--url", lab.client.page_url(), "--admin-token-file", token, "--json"
            test = json.loads(whichlink("test", "a--b", *options, status=status).stdout)
            print(test)
            return {one["direction"]: one["result"] for one in test["directions"]}

        lab.client.inject(["a--b:drain", f"b->a:loss={loss}"])
        assert results(status=1) == {"a->b": "pass", "b->a": "fail"}
        lab.client.heal()
        lab.client.inject(["a--b:drain"])
        assert results(status=0) == {"a->b": "pass", "b->a": "pass"}
