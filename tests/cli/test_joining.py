"""Tokens, over real sockets on loopback. The plan has only taps, so no probe is sent."""

import json
import stat
import time
from dataclasses import replace

import pytest
import zmq

from tests.cli.services import running_collector, running_tap
from tests.commands import invoke, wait_for
from tests.networks import network
from whichlink.agent.connection import Connection, Endpoint
from whichlink.agent.joining import joined_key
from whichlink.collector.intake.key_rules import tidied
from whichlink.lab.experiment import lab_plan
from whichlink.model import wire
from whichlink.model.errors import InputError
from whichlink.model.keys import AllowList, KeyPair
from whichlink.model.tokens import JoinToken


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("joining")
    lab_plan(network("a-b b-c c-d d-e e-f"), "passive").save(folder / "plan.json")
    invoke("keys", "create", folder / "collector")
    AllowList(monitors={}).save(folder / "agents.json")
    keys = "--key=collector.key", "--allow-list=agents.json"
    with running_collector("plan.json", *keys, cwd=folder) as collector:
        yield folder, collector.endpoint


@pytest.fixture
def endpoint(site, monkeypatch):
    monkeypatch.chdir(site[0])
    return site[1]


def new_token(*flags):
    return JoinToken.parse(invoke("keys", "token", *flags).splitlines()[0])


def enrolled():
    with open("agents.json") as file:
        return json.load(file)["monitors"]


def test_one_line_joins_and_the_token_is_stored_only_as_a_hash(endpoint, tmp_path):
    token = new_token("--collector", endpoint)
    with running_tap("--join", token.to_text(), "--name=a", "--spool", tmp_path) as agent:
        agent.await_log("there is no interface 'no-such-port'")  # so it was given its task
    assert token.to_text() not in agent.log
    assert stat.S_IMODE((tmp_path / "a.key").stat().st_mode) == 0o600
    assert enrolled()[KeyPair.load(tmp_path / "a.key", needs_secret=True).public] == "a"
    with open("agents.json") as file:
        stored = json.dumps(json.load(file), ensure_ascii=False)
    assert not any(one in stored for one in (token.key.secret, token.key.public))
    assert token.id in invoke("keys", "list")


def test_a_name_cannot_be_taken_over_but_its_owner_may_join_again(endpoint, tmp_path):
    token = new_token()
    first = joined_key(token, "b", [endpoint], tmp_path / "first.key")
    with pytest.raises(InputError, match="'b' is enrolled with another key"):
        joined_key(token, "b", [endpoint], tmp_path / "second.key")
    assert joined_key(token, "b", [endpoint], tmp_path / "first.key") == first
    assert [key for key, name in enrolled().items() if name == "b"] == [first.public]


def test_a_rebuilt_host_takes_over_its_name_once_that_is_silent(endpoint, tmp_path):
    token = new_token("--collector", endpoint, "--take-over-after", "5s")
    flags = "--join", token.to_text(), "--name=f", "--spool"
    with running_tap(*flags, tmp_path / "old") as old:
        old.await_log("there is no interface")
        with running_tap(*flags, tmp_path / "new") as new:
            new.await_log("which must first be silent for 5 s; still trying")
    key = joined_key(token, "f", [endpoint], tmp_path / "third.key")
    assert [one for one, name in enrolled().items() if name == "f"] == [key.public]
    assert "takes over names that are silent for 5 s" in invoke("keys", "list")


def test_only_the_keys_of_such_a_token_are_dropped_and_only_when_long_gone():
    day_s = 86400
    keys = {name: KeyPair.create().public for name in ("gone", "live", "lately", "by hand")}
    heard = {keys["gone"]: 0, keys["live"]: 0, keys["lately"]: 7 * day_s}
    before = AllowList(monitors={key: name for name, key in keys.items()}, transient=heard)
    after = tidied(before, lambda name: 0 if name == "live" else day_s, 10 * day_s)
    assert set(after.monitors.values()) == {"live", "lately", "by hand"}
    assert after.transient == {keys["live"]: 10 * day_s, keys["lately"]: 7 * day_s}
    assert tidied(before, lambda name: 60, 10 * day_s) == before  # the collector has just started


def test_a_revoked_token_enrols_nobody_and_leaves_those_who_have_joined(endpoint, tmp_path):
    key = joined_key(token := new_token(), "c", [endpoint], tmp_path / "c.key")
    invoke("keys", "revoke-token", token.id)
    with pytest.raises(InputError, match="revoked"):
        joined_key(token, "d", [endpoint], tmp_path / "d.key")
    assert joined_key(token, "c", [endpoint], tmp_path / "c.key") == key
    assert "d" not in enrolled().values()


def test_the_collector_holds_a_token_to_its_expiry_whatever_the_agent_says(endpoint, tmp_path):
    token = new_token("--expires", "0.1s")
    wait_for(lambda: time.time() > token.expires_at)
    for one, cause in ((token, "expired on"), (replace(token, expires_at=1 << 33), "revoked")):
        with pytest.raises(InputError, match=cause):
            joined_key(one, "e", [endpoint], tmp_path / "e.key")
    assert "e" not in enrolled().values()


def test_a_token_allows_nothing_but_joining(endpoint):
    token, context = new_token(), zmq.Context()
    connection = Connection(context, Endpoint(endpoint, token.collector_key), token.key)
    socket = connection.socket
    socket.send(wire.encode(wire.Heartbeat(agent="f", revision=None)))
    assert socket.poll(30_000)
    assert wire.decode(socket.recv()).reason == "a token allows nothing but joining"
    connection.close()
    context.destroy(linger=0)


def test_an_agent_waits_to_join_until_a_plan_has_its_name(endpoint, tmp_path):
    flags = "--join", new_token("--collector", endpoint).to_text(), "--spool", tmp_path
    with running_tap(*flags, "--name=z") as agent:
        agent.await_log("no plan here has an agent named 'z'; still trying")


@pytest.mark.parametrize("spoil", [lambda text: text[:-3], lambda text: text[4:], str.upper])
def test_a_spoiled_token_is_refused_without_being_shown(spoil):
    text = spoil(JoinToken(KeyPair.create(), KeyPair.create(), 1 << 33).to_text())
    said = invoke("agent", "--join", text, "--collector=tcp://127.0.0.1:1", "--check", status=2)
    assert "--join: " in said
    assert text[10:30] not in said
