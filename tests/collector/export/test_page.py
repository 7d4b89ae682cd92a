"""The page in a real Chromium, over a simulated collector."""

import networkx as nx
import pytest
from playwright.sync_api import expect

from tests.collector.discovered import Discovering
from tests.collector.simulated import healthy, run
from tests.networks import network
from tests.web import served
from whichlink.collector.intake.counters.samples import Port
from whichlink.collector.settings import Settings
from whichlink.lab.experiment import bundled_network, for_the_lab
from whichlink.lab.simulated_counters import SimulatedCounters, with_ports
from whichlink.lab.simulator import Simulator
from whichlink.model import Network
from whichlink.planner import make_plan
from whichlink.planner.drawing.plan_map import draw_plan

pytestmark = pytest.mark.needs("chromium")

SCRIPT = "<script>alert(1)</script>"


def test_a_fault_appears_shows_its_evidence_and_clears(page):
    _, simulator = healthy(bundled_network())
    with served(simulator) as url:
        page.goto(url)
        headline, panel = page.locator("h1"), page.locator("#panel")
        expect(headline).to_contain_text("Every watched link is healthy")
        expect(page.locator("#simulated")).to_be_visible()
        simulator.inject(["core1->core4:loss=5%"])
        run(simulator, 4)
        expect(headline).to_contain_text("core1->core4 loses")
        expect(page.locator(".badge.faulty")).to_have_attribute("data-link", "core1->core4")
        for side in ("accusing", "clearing"):
            expect(page.locator(f"#map .route.{side}")).not_to_have_attribute("d", "")
        expect(panel).to_contain_text("Accused by")

        # In one step, since each drawing replaces the badge.
        badge = page.evaluate("document.querySelector('.badge circle').getBoundingClientRect()")
        page.mouse.click(badge["x"] + 10, badge["y"] + 10)
        expect(panel).to_contain_text("The other way, core4->core1 is healthy")
        expect(panel.locator(".chart")).to_have_count(3)
        headline.get_by_role("link").click()
        expect(panel).to_contain_text("An open incident")
        incident = page.url

        simulator.heal()
        run(simulator, 8)
        expect(headline).to_contain_text("Every watched link is healthy")
        expect(page.locator(".badge")).to_have_count(0)
        page.goto(incident)
        expect(panel).to_contain_text("A past incident")
        page.get_by_role("link", name="Incidents").click()
        expect(panel.locator("tbody tr")).to_have_count(1)
        page.goto("about:blank")


def test_a_name_that_looks_like_a_script_stays_text(page, tmp_path):
    net = Network(nodes=[SCRIPT, "b&c"], links=[{"ends": [SCRIPT, "b&c"]}])
    plan, simulator = healthy(net, "ttl")
    simulator.inject([f"b&c--{SCRIPT}:down"])
    run(simulator, 5)
    with served(simulator) as url:
        page.goto(url)
        expect(page.locator("h1")).to_contain_text(f"{SCRIPT}--b&c is down")
        expect(page.locator("#map .label").filter(has_text=SCRIPT)).to_be_visible()
        page.get_by_label("Find a node, link, port or label").fill("<script>")
        page.keyboard.press("Enter")
        page.locator("#panel").get_by_role("link", name=SCRIPT, exact=True).click()
        expect(page.locator("#panel h2")).to_have_text(SCRIPT)
        page.get_by_role("link", name="Agents").click()
        expect(page.locator("#panel td").first).to_have_text(SCRIPT)
        (tmp_path / "plan.svg").write_text(draw_plan(plan, SCRIPT))
        page.goto((tmp_path / "plan.svg").as_uri())
    expect(page.locator("text").filter(has_text=SCRIPT)).to_have_count(2)
    expect(page.locator("script")).to_have_count(0)


def test_an_unknown_link_says_why_and_a_short_outage_is_listed(page):
    _, simulator = healthy(Network(nodes=[SCRIPT, "b"], links=[{"ends": [SCRIPT, "b"]}]), "ttl")
    simulator.inject([f"b--{SCRIPT}:down"])
    run(simulator, 1)
    simulator.heal()
    run(simulator, 5)
    simulator.silent = {SCRIPT}
    run(simulator, 6)
    with served(simulator) as url:
        page.goto(url)
        panel, why = page.locator("#panel"), f"agent_silent The agent {SCRIPT} has fallen silent"
        expect(panel).to_contain_text(why)
        panel.get_by_role("link", name=f"{SCRIPT}--b").click()
        expect(panel.locator("h2")).to_have_text(f"{SCRIPT}--b is unknown")
        expect(panel).to_contain_text(why)
        page.get_by_role("link", name="Incidents").click()
        expect(panel.locator("h2")).to_have_text("Incidents")
        expect(panel.locator("tbody tr")).to_contain_text("short outage")
        panel.get_by_role("link").click()
        expect(panel).to_contain_text("was down for 1")
        page.goto("about:blank")


def test_it_is_plainly_stale_when_the_collector_is_gone(page):
    _, simulator = healthy(network("a-b"), "ttl")
    with served(simulator) as url:
        page.goto(url)
        expect(page.locator("h1")).to_contain_text("healthy")
        expect(page.get_by_role("alert")).to_be_hidden()
    expect(page.get_by_role("alert")).to_contain_text("The collector does not answer")
    page.goto("about:blank")
    page.troubles[:] = [trouble for trouble in page.troubles if "net::ERR" not in str(trouble)]


def test_a_thousand_nodes_on_a_phone_by_keyboard(page):
    graph = nx.barabasi_albert_graph(1000, 1, seed=1)
    plan = for_the_lab(make_plan(graph, "source-routed", solver="greedy", max_hops=1))
    page.set_viewport_size({"width": 375, "height": 667})
    with served(Simulator(plan, Settings())) as url:
        page.goto(url)
        expect(page.locator("h1")).to_contain_text("999 unknown")
        wires = page.locator("#map .wire.unknown")
        expect(wires).not_to_have_attribute("d", "")
        for key in ("+", "ArrowLeft"):
            before = wires.get_attribute("d")
            page.locator("#map").press(key)
            page.wait_for_function(
                "d => document.querySelector('#map .wire.unknown').getAttribute('d') != d",
                arg=before,
            )
        page.keyboard.press("/")
        page.keyboard.type("777\n")
        expect(page.locator("#map .label.is-important")).to_have_text("777")
        assert page.evaluate("document.documentElement.scrollWidth") == 375
        page.goto("about:blank")


def test_a_map_that_is_being_found_starts_empty_and_shows_the_files_labels_as_text(page):
    simulator = Discovering(network("a-r r-b", edges=("a", "b")))
    extras = {"interfaces": ["eth0", "swp1"], "labels": {"circuit": SCRIPT}}
    links = [link.with_fields(**extras) for link in simulator.real.links]
    simulator.collector.discovery.take_file(simulator.real.with_fields(links=links))
    with served(simulator) as url:
        page.goto(url)
        expect(page.locator("h1")).to_contain_text("No link has been found yet")
        run(simulator, 10)
        expect(page.locator("h1")).to_contain_text("Every watched link is healthy")
        page.goto(f"{url}/?link={next(iter(simulator.atlas.network.link_hops))}")
        expect(page.locator("#panel")).to_contain_text(f"circuit: {SCRIPT}")
        expect(page.locator("#panel")).to_contain_text("swp1")


def test_an_incident_shows_its_ports_and_cause_and_a_circuit_can_be_searched(page):
    net = with_ports(network("a-b b-c"))
    links = [net.links[0].with_fields(labels={"circuit": f"C-17 {SCRIPT}"}), net.links[1]]
    _, simulator = healthy(net.with_fields(links=links))
    counters = SimulatedCounters(simulator, scrape_s=1)
    counters.count(Port("b", "to-a"), "in_errors", 500)
    simulator.inject(["a->b:loss=5%"])
    for _ in range(6):
        counters.next_verdict()
    with served(simulator) as url:
        page.goto(url)
        panel = page.locator("#panel")
        expect(panel).to_contain_text(f"Ports: to-b on a, and to-a on bcircuit: C-17 {SCRIPT}")
        expect(panel).to_contain_text("Corruption: b to-a counts input errors")
        page.get_by_role("searchbox").or_(page.get_by_role("combobox")).fill("c-17")
        page.keyboard.press("Enter")
        expect(panel.locator("tbody a")).to_have_text(["a->b", "b->a"])
        page.goto(f"{url}/manual/runbook.md#whichlinklinkloss")
        expect(page.locator(":target")).to_have_text("WhichlinkLinkLoss")
