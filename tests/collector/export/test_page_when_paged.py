"""What someone who has been paged does with the page, in a real Chromium."""

import re

import pytest
from playwright.sync_api import expect

from tests.collector.simulated import healthy, run, run_until
from tests.commands import wait_for
from tests.lab.alerting import alerting
from tests.networks import ROOT, network
from tests.web import served
from whichlink.collector.settings import Settings
from whichlink.lab.experiment import bundled_network, lab_plan
from whichlink.lab.simulator import Simulator

pytestmark = pytest.mark.needs("chromium")

PHONE = {"width": 390, "height": 720}
COPY = {"role": "button", "name": "Copy as text for a ticket"}


def labelled():
    net = bundled_network()
    extras = {"interfaces": ["GigabitEthernet0/1", "xe-0/0/2"], "labels": {"circuit": "C-17"}}
    links = [k.with_fields(**extras) if k.ends == ("core2", "core3") else k for k in net.links]
    return net.with_fields(links=links)


@pytest.fixture
def paged(page):
    """The simulator, the address of its page, and an open incident on core2->core3."""
    _, simulator = healthy(labelled())
    simulator.inject(["core2->core3:loss=5%"])
    (fault,) = run_until(simulator, lambda verdict: verdict.faults)[-1].faults
    with served(simulator) as url:
        yield simulator, url, fault.incident
        page.goto("about:blank")


def pass_intervals(page, simulator, intervals):
    """Wait until the page has shown each."""
    for _ in range(intervals):
        before = page.locator("#panel").inner_text()
        run(simulator, 1)
        page.wait_for_function(
            "text => document.getElementById('panel').innerText != text", arg=before
        )


def expect_refusals_only(page):
    page.troubles[:] = [one for one in page.troubles if not re.search(r"40[04]", str(one))]


def test_focus_and_selected_text_outlast_the_intervals(page, paged):
    simulator, url, incident = paged
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.goto(f"{url}/?incident={incident}")
    page.get_by_role(**COPY).focus()
    page.get_by_text("It began at").select_text()
    selected = page.evaluate("getSelection().toString()")
    page.get_by_role(**COPY).focus()
    pass_intervals(page, simulator, 2)
    assert page.evaluate("getSelection().toString()") == selected != ""
    page.keyboard.press("Enter")
    expect(page.get_by_role("status")).to_have_text("Copied.")
    assert incident in page.evaluate("navigator.clipboard.readText()")


def test_a_click_that_spans_an_update_counts(page, paged):
    simulator, url, _ = paged
    page.goto(url)
    page.get_by_role("link", name="The whole story").hover()
    page.mouse.down()
    pass_intervals(page, simulator, 1)
    page.get_by_role("link", name="The whole story").hover()
    page.mouse.up()
    expect(page.locator("#panel")).to_contain_text("An open incident")


def test_the_dead_link_leads_and_the_headline_tells_of_a_silent_agent(page):
    _, simulator = healthy(network("a-m b-m c-m d-m e-m", edges="abcde"), "end-to-end")
    simulator.inject(["a--m:delay=80ms", "b--m:loss=1%", "c--m:down"])
    verdict = run_until(simulator, lambda verdict: len(verdict.faults) == 3, within=60)[-1]
    assert verdict.faults[0].links == ("c--m",)
    with served(simulator) as url:
        page.goto(url)
        expect(page.locator("h1")).to_contain_text(re.compile("^c--m is down.*2 more faults"))
        simulator.silent = {"e"}
        run_until(simulator, lambda verdict: not verdict.agents["e"])
        expect(page.locator("h1")).to_contain_text("1 agent is silent: e")
        page.goto("about:blank")


@pytest.mark.parametrize("query", ["", "?incident={}"])
def test_a_phones_first_screen_has_all_for_the_call(page, paged, query):
    _, url, incident = paged
    page.set_viewport_size(PHONE)
    page.goto(f"{url}/{query.format(incident)}")
    panel = page.locator("#panel")
    for part in (
        panel.get_by_text("core2->core3").first,
        panel.get_by_text("GigabitEthernet0/1 on core2"),
        panel.get_by_text("C-17"),
        panel.get_by_role(**COPY),
        page.get_by_role("link", name="Manual"),
    ):
        expect(part).to_be_in_viewport(ratio=1)


def test_a_link_opens_however_it_is_spelled(page, paged):
    _, url, _ = paged
    for name in ("core3--core2", "CORE2 -> core3", "core3 core2", "c-17", "core2:Gi0/1"):
        page.goto(f"{url}/?link={name}")
        expect(page.locator("#panel h2").first).to_have_text("core2->core3 is faulty")
    page.goto(f"{url}/?link=ams--core3")
    expect(page.locator("#panel")).to_contain_text("no link joins ams and core3")
    expect_refusals_only(page)


def test_the_search_finds_by_ends_by_a_short_port_name_and_by_an_address(page, paged):
    simulator, url, _ = paged
    address = str(simulator.collector.plan.network.nodes["core2"].address)
    page.goto(url)
    for text, found in (
        ("core2 core3", "core2->core3"),
        ("Gi0/1", "core3->core2"),
        (address, "core2"),
    ):
        page.get_by_label("Find a node, link, port or label").fill(text)
        page.keyboard.press("Enter")
        expect(page.locator("#panel h2")).to_contain_text(text)
        expect(page.locator("#panel").get_by_role("link", name=found, exact=True)).to_be_visible()


@pytest.mark.parametrize("size", [PHONE, {"width": 1000, "height": 380}], ids=["phone", "desk"])
def test_a_story_opens_at_its_top(page, paged, size):
    page.set_viewport_size(size)
    page.goto(paged[1])
    page.get_by_role("link", name="The whole story").click()
    expect(page.get_by_role("heading", name="An open incident")).to_be_in_viewport(ratio=1)


def test_a_past_moment_stays_when_a_link_is_chosen(page, paged):
    simulator, url, _ = paged
    run(simulator, 3)
    moment = round(simulator.now()) - 1
    simulator.heal()
    run_until(simulator, lambda verdict: not verdict.faults)
    page.goto(f"{url}/?view=timeline&at={moment}")
    expect(page.locator(".badge.faulty")).to_have_count(1)
    badge = page.evaluate("document.querySelector('.badge circle').getBoundingClientRect()")
    page.mouse.click(badge["x"] + 10, badge["y"] + 10)
    expect(page.locator("#panel h2")).to_contain_text("core2->core3 was faulty at")
    assert f"at={moment}" in page.url
    page.get_by_role("link", name="This link now").click()
    expect(page.locator("#panel h2")).to_contain_text("core2->core3 is healthy")


def test_a_past_moment_shows_the_direction_that_was_bad_then(page):
    _, simulator = healthy(labelled())
    simulator.inject(["core3->core2:loss=5%"])
    run(simulator, 7)
    moment = round(simulator.now()) - 1
    simulator.heal()
    run_until(simulator, lambda verdict: not verdict.faults)
    with served(simulator) as url:
        page.goto(f"{url}/?link=C-17&at={moment}")
        expect(page.locator("#panel h2")).to_contain_text("core3->core2 was faulty")
        page.goto("about:blank")


def test_a_proxys_answer_is_not_taken_for_the_collectors(page, paged):
    page.goto(paged[1])
    expect(page.locator("h1")).to_contain_text("loses")
    page.route("**/api/v1/**", lambda route: route.fulfill(status=503, json={"message": "gone"}))
    expect(page.get_by_role("alert")).to_contain_text("The collector does not answer")
    page.goto("about:blank")
    page.troubles[:] = [one for one in page.troubles if "503" not in str(one)]


def test_the_timeline_leads_to_a_fault_of_ten_hours_ago(page):
    simulator = Simulator(lab_plan(network("a-b b-c"), "ttl"), Settings(interval_s=600))
    run(simulator, 8)
    simulator.inject(["a--b:loss=20%"])
    run_until(simulator, lambda verdict: verdict.faults)
    simulator.heal()
    run(simulator, 66)
    with served(simulator) as url:
        page.goto(f"{url}/?view=timeline")
        expect(page.locator("#tracks .mark.incident")).to_have_count(1)
        page.get_by_role("link", name="1 h").click()
        expect(page.locator("#panel")).to_contain_text("The last incident before this time: a--b")
        page.locator("#panel").get_by_role("link", name="UTC").click()
        expect(page.locator(".badge.faulty")).to_have_attribute("data-link", "a--b")
        page.goto("about:blank")


def test_a_wrong_address_is_not_taken_for_a_dead_collector(page, paged):
    for query, answer in (
        ("incident=a/b", "There is no such incident"),
        ("incident=..", "There is no such incident"),
        ("node=nowhere", "There is no node"),
        ("link=core2--core3&seconds=-1", "must be a number"),
    ):
        page.goto(f"{paged[1]}/?{query}")
        expect(page.locator("#panel")).to_contain_text(answer)
        expect(page.get_by_role("alert")).to_be_hidden()
    expect_refusals_only(page)


def test_all_times_are_in_one_named_zone(browser, paged):
    _, url, incident = paged
    with browser.new_context(timezone_id="Asia/Tokyo") as context:
        page = context.new_page()
        page.goto(f"{url}/?incident={incident}")
        expect(page.locator(".story")).to_be_visible()
        times = re.findall(r"(\d+):\d\d:\d\d(?: (\w+))?", page.locator("body").inner_text())
    assert len(times) > 2
    assert set(times) == {("13", "UTC")}


def test_folding_hides_no_silent_agent(page):
    plain = network("a1-a2 a2-b1 b1-b2", edges=("a1", "b2"))
    nodes = {name: node.with_fields(labels={"site": name[0]}) for name, node in plain.nodes.items()}
    _, simulator = healthy(plain.with_fields(nodes=nodes), "end-to-end")
    simulator.silent = {"b2"}
    run_until(simulator, lambda verdict: not verdict.agents["b2"])
    with served(simulator) as url:
        page.goto(f"{url}/?fold=site")
        expect(page.locator("#map .label").filter(has_text="a (2 nodes)")).to_be_visible()
        expect(page.locator("#map .monitor.is-silent")).not_to_have_attribute("d", "")
        page.goto("about:blank")


def test_the_manual_fits_a_phone_and_follows_the_dark_switch(page, paged):
    url = paged[1]
    page.set_viewport_size(PHONE)
    page.goto(url)
    page.get_by_label("Switch between light and dark").click()
    dark = page.evaluate("getComputedStyle(document.body).backgroundColor")
    assert dark != "rgb(255, 255, 255)"
    for file in (ROOT / "docs").rglob("*.md"):
        page.goto(f"{url}/manual/{file.relative_to(ROOT / 'docs')}")
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"], file.name
        assert page.evaluate("getComputedStyle(document.body).backgroundColor") == dark


@pytest.mark.needs("prometheus", "prometheus-alertmanager")
def test_a_real_alerts_addresses_lead_to_its_incident_and_its_runbook(page, paged, tmp_path):
    _, url, incident = paged
    with alerting(tmp_path, [url]) as stack:
        (alert, *_) = wait_for(lambda: stack.alerts)
    page.goto(alert["annotations"]["incident_url"])
    expect(page.locator("#panel")).to_contain_text("An open incidentcore2->core3 loses")
    assert incident in page.get_by_role(**COPY).get_attribute("data-copy")
    page.goto(alert["annotations"]["runbook"])
    expect(page.locator(":target")).to_have_text("WhichlinkLinkLoss")
