import re
import shutil

import pytest

from tests.collector.simulated import healthy
from tests.commands import invoke
from tests.networks import ROOT, network
from tests.web import get, served

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere_and_python_examples_run(page, tmp_path, monkeypatch):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for example in re.findall(r"(?s)```python\n(.*?)```", text):
        exec(example, {})


def test_the_settings_page_is_current():
    assert (ROOT / "docs/settings.md").read_text() == invoke("config", "reference")


def test_the_metrics_page_lists_just_what_is_exported():
    with served(healthy(network("a-b"))[1]) as url:
        exported = re.findall(r"# TYPE whichlink_(\w+)", get(f"{url}/metrics"))
    text = (ROOT / "docs/metrics.md").read_text()
    assert set(exported) <= set(re.findall(r"`(\w+)", text))
    first_cells = " ".join(re.findall(r"(?m)^\| (`.*?) \|", text))
    assert set(re.findall(r"`(\w+)", first_cells)) <= set(exported)


def test_the_readme_shows_the_output_that_the_guide_is_tested_for():
    guide = (ROOT / "docs/getting-started.md").read_text()
    assert re.search(r"(?s)```output\n(.*?```)", guide)[1] in PAGES[0].read_text()


@pytest.mark.parametrize("contents", ["docs/README.md", "docs/contributing/architecture.md"])
def test_each_folder_has_a_page_that_links_to_all_others(contents):
    page = ROOT / contents
    linked = re.findall(r"\]\(([\w-]+\.md)", page.read_text())
    assert {page.name, *linked} == {other.name for other in page.parent.glob("*.md")}


def test_the_pages_of_earlier_releases_still_open():
    names = """api architecture benchmarks commands concepts counters deploying discovery
    getting-started importing inference investigating isis lab limits maintenance methods metrics
    network-files operations papers paths planning probing repair reports routers routes runbook
    scenarios settings shards sites taps troubleshooting verdicts watch wire-protocol"""
    with served(healthy(network("a-b"))[1]) as url:
        for name in names.split():
            assert "<h1" in get(f"{url}/manual/{name}.md")
        assert "Being paged" in get(f"{url}/manual")


def test_the_examples_are_never_copied_over_others(tmp_path):
    invoke("examples", tmp_path)
    (mine := tmp_path / "examples/wan.yaml").write_text("mine")
    assert "exists already" in invoke("examples", tmp_path, status=2)
    assert mine.read_text() == "mine"
