"""The grid, a pair's chart and what the page says without an incident, in a real Chromium."""

import re

import pytest
from playwright.sync_api import expect

from tests.cli.test_path import second_of_two_plans
from tests.collector.export.test_page import SCRIPT
from tests.collector.simulated import healthy, run, run_until
from tests.networks import network
from tests.web import get_json, served
from whichlink.collector.profiles import PRESETS, Profile
from whichlink.collector.settings import Settings
from whichlink.collector.storage.store import Store
from whichlink.lab.experiment import lab_plan
from whichlink.lab.simulator import Simulator

pytestmark = pytest.mark.needs("chromium")

STAR = network("a-m b-m c-m", edges="abc")


def test_the_grid_of_a_hundred_sites_shows_who_suffers_and_opens_their_chart(page):
    names = [f"h{number}" for number in range(100)]
    net = network(" ".join(f"{name}-m" for name in names), edges=names)
    net = net.with_fields(nodes=net.nodes | {"h7": {"edge": True, "labels": {"site": SCRIPT}}})
    _, simulator = healthy(lab_plan(net, "ttl", installed=["m"]), profiles=(Profile(rate=15),))
    simulator.inject(["h42--m:down"])
    run_until(simulator, lambda verdict: verdict.faults, within=40)
    with served(simulator) as url:
        page.goto(url)
        page.get_by_role("link", name="Pairs").click()
        grid = page.locator("#cells")
        expect(grid.locator("tbody tr")).to_have_count(101)
        expect(grid.locator("tbody th").first).to_have_text(SCRIPT)
        expect(grid.locator("td.level-4")).to_have_count(2 * 100)
        expect(grid.locator("td.level-4").first).to_have_text("✕")
        cell = grid.get_by_title(re.compile("^h99 to h42: faulty"))
        cell.scroll_into_view_if_needed()
        for name in ("h99", "h42"):  # they stay in view, and at a size that can be read
            heading = grid.locator(f"th[scope={'row' if name == 'h99' else 'col'}][title={name}]")
            expect(heading).to_be_in_viewport()
        assert cell.bounding_box()["height"] >= 12
        cell.click()
        expect(page.locator("#panel h2")).to_have_text("h99 to h42: faulty")
        expect(page.locator("#panel")).to_contain_text("put together from the links")
        expect(page.locator("#panel .chart")).to_have_count(2)
        page.get_by_role("link", name="delay", exact=True).click()
        expect(grid.locator("td.level-4")).to_have_count(0)
        page.goto("about:blank")


def test_a_fault_of_three_minutes_stands_out_on_the_chart_of_a_month(page, tmp_path):
    plan = lab_plan(STAR, "end-to-end")
    store = Store(tmp_path / "db")
    for day in range(0, 30, 3):  # the collector runs for a while on every third day
        simulator = Simulator(plan, Settings(), day, start=(20_000 + day) * 86400, store=store)
        run(simulator, 6)
        if day == 27:
            simulator.inject(["a->m:loss=5%"])
            run(simulator, 18)
            simulator.heal()
            run(simulator, 400)
    with served(simulator) as url:
        page.goto(f"{url}/?from=a&to=b")
        page.get_by_role("link", name="1 month").click()
        expect(page.locator("#panel")).to_contain_text("a--m lost")
        chart = page.get_by_role("img", name=re.compile("^Loss"))
        expect(chart.locator(".incident")).to_have_count(1)
        worst = float(re.search(r"at most ([\d.]+)%", chart.get_attribute("aria-label"))[1])
        assert 5 <= worst <= 15
        spike = chart.locator(".loss.is-worst").bounding_box()
        assert spike["width"] >= 1
        assert spike["height"] > 0.6 * chart.bounding_box()["height"]

        history = get_json(f"{url}/api/v1/link?name=a--m&seconds=172800")["history"]
        assert len(history) <= 360
        assert max(point.get("loss", 0) for point in history) >= 0.05
        page.goto(f"{url}/?link=a--m&seconds=172800")
        expect(page.locator("#panel")).to_contain_text("Its past incidents")
        page.goto("about:blank")
    store.close()


def test_a_symptom_is_the_headline_and_stays_on_the_timeline(page):
    _, simulator = healthy(STAR, "end-to-end", profiles=(PRESETS["voice"],))
    with served(simulator) as url:
        page.goto(url)
        headline = page.locator("h1")
        expect(headline).to_contain_text(re.compile(r"healthy \(under [\d.]+% lost in the last"))
        expect(headline).to_contain_text("No profile watches best-effort traffic")
        simulator.inject(["a--m:delay=50ms"])
        run(simulator, 1)
        expect(headline).to_contain_text("slower than usual")
        simulator.heal()
        run(simulator, 5)
        page.get_by_role("link", name="Timeline").click()
        expect(page.locator("#tracks .mark.symptom")).to_have_count(1)
        expect(page.locator("#tracks .mark.incident")).to_have_count(0)
        page.goto("about:blank")


def test_the_page_follows_the_worst_plan_and_knows_nothing_once_the_collector_is_gone(page):
    with served(second_of_two_plans()) as url:
        page.goto(url)
        headline = page.locator("h1")
        expect(headline).to_contain_text("m--n loses")
        page.get_by_label("Plan").select_option("first")
        expect(headline).to_contain_text("The plan second is faulty")
    expect(headline).to_contain_text("The network's state is unknown")
    expect(headline).to_contain_text("Check that it runs")
    page.goto("about:blank")
    page.troubles[:] = [one for one in page.troubles if "Failed to load" not in str(one)]
