"""The timeline, the ticket and the folded map, in a real Chromium over a simulated collector."""

import pytest
from playwright.sync_api import expect

from tests.collector.export.test_page import SCRIPT
from tests.collector.simulated import healthy, run
from tests.commands import invoke
from tests.networks import network
from tests.web import served
from whichlink.lab.experiment import lab_plan
from whichlink.model import Network

pytestmark = pytest.mark.needs("chromium")


def test_the_timeline_has_each_kind_of_event_and_shows_the_map_as_it_was(page):
    ring = network("a-b b-c c-d:2 d-e e-a:2")
    links = [*ring.links, {"ends": ["a", SCRIPT]}]
    net = Network(nodes=[*ring.nodes, SCRIPT], links=links)
    plan, simulator = healthy(lab_plan(net, "ttl", installed=["a"]), accept_delay_after_s=15)
    for spec, intervals in ((f"a--{SCRIPT}:loss=20%", 8), ("a--e:down", 1)):
        simulator.inject([spec])
        run(simulator, intervals)
        simulator.heal()
        run(simulator, 10)
    simulator.inject(["a--e:delay=20ms"])
    run(simulator, 25)
    detour = [k.with_fields(weight=9) if k.ends == ("b", "c") else k for k in plan.network.links]
    simulator.links.set_weights(plan.network.with_fields(links=detour))
    run(simulator, 6)
    with served(simulator) as url:
        page.goto(f"{url}/?view=timeline&seconds=100")
        for shape in ("incident", "outage", "shift", "route"):
            expect(page.locator(f"#tracks .mark.{shape}").first).to_be_attached()
        expect(page.locator("#tracks")).to_contain_text(f"a--{SCRIPT}")
        expect(page.locator(".badge")).to_have_count(0)
        page.locator("#tracks .mark.incident").click()
        expect(page.locator("h1")).to_contain_text("The map as it was at")
        expect(page.locator(".badge.faulty")).to_have_attribute("data-link", f"a--{SCRIPT}")
        expect(page.locator("#panel")).to_contain_text(f"a--{SCRIPT} lost")
        page.locator("#tracks").click(position={"x": 2, "y": 5})
        expect(page.locator("#panel")).to_contain_text("No verdict from then is kept")
        page.get_by_role("link", name="Back to now").click()
        expect(page.locator("#timeline")).to_be_hidden()
        page.goto("about:blank")


@pytest.mark.parametrize("has_api", [True, False], ids=["localhost", "plain HTTP"])
def test_the_button_copies_the_ticket_that_explain_prints(page, has_api):
    link = {"ends": [SCRIPT, "b"], "interfaces": ['"><i>', "Hu0/7"], "labels": {"circuit": SCRIPT}}
    _, simulator = healthy(Network(nodes=[SCRIPT, "b"], links=[link]))
    simulator.inject([f"{SCRIPT}->b:loss=5%"])
    (fault,) = run(simulator, 5)[-1].faults
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    hide = "" if has_api else "Object.defineProperty(navigator, 'clipboard', {value: undefined})"
    page.add_init_script(f"window.board = navigator.clipboard; {hide}")
    with served(simulator) as url:
        page.goto(f"{url}/?incident={fault.incident}")
        expect(page.locator(".story")).to_contain_text(f'"><i> on {SCRIPT}, and Hu0/7 on b')
        page.get_by_role("button", name="Copy as text for a ticket").click()
        expect(page.get_by_role("status")).to_have_text("Copied.")
        ticket = page.evaluate("board.readText()")
        assert ticket in invoke("explain", f"{SCRIPT}->b", "--url", url)
        page.goto("about:blank")
    assert ticket.startswith(f"Packet loss on {SCRIPT}->b (incident {fault.incident})\n")
    assert f"\n  Circuit:       {SCRIPT}\n" in ticket
    assert "It began at 1970-01-12 13:4" in ticket


def test_folding_by_site_hides_no_fault(page):
    plain = network("a1-a2 a2-b1 b1-b2 b2-c1 c1-c2")
    sites = {"a": SCRIPT, "b": "Bern", "c": "Cork"}
    nodes = {name: {"labels": {"site": sites[name[0]]}} for name in plain.nodes}
    _, simulator = healthy(plain.with_fields(nodes=nodes), "ttl")
    with served(simulator) as url:
        page.goto(url)
        page.get_by_label("Fold the map by a label").select_option("site")
        labels = page.locator("#map .label")
        expect(labels).to_have_count(3)
        expect(labels.filter(has_text=f"{SCRIPT} (2 nodes)")).to_be_visible()
        simulator.inject(["c1--c2:loss=20%"])
        run(simulator, 8)
        expect(page.locator(".badge.faulty")).to_have_attribute("data-link", "c1--c2")
        expect(labels).to_have_count(4)
        page.goto("about:blank")
