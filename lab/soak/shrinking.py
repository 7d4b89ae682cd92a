"""Makes a failing scenario as small as it can be while it breaks the same rule."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import yaml

from whichlink.lab.soak.answer import answer_to
from whichlink.lab.soak.drawing import Draft
from whichlink.model.errors import InputError
from whichlink.model.schema import PlacedError


def shrink(draft: Draft, fails: Callable[[Draft], bool]) -> Draft:
    while smaller := next(filter(fails, filter(_is_sound, _smaller(draft))), None):
        draft = smaller
    return draft


def as_scenario_file(draft: Draft) -> str:
    keys = draft.keys(answer_to(draft.case()))
    text = yaml.safe_dump(keys, sort_keys=False, default_flow_style=None, width=100)
    return f"# Play it with: whichlink lab run FILE --simulate --seed {draft.seed}\n{text}"


def _smaller(draft: Draft) -> Iterator[Draft]:
    events = draft.events
    for place in range(len(events)):
        yield replace(draft, events=events[:place] + events[place + 1 :])
    links = draft.links
    for place in range(len(links)):
        yield replace(draft, links=links[:place] + links[place + 1 :])


def _is_sound(draft: Draft) -> bool:
    """An event may have lost its place, or the network may have fallen apart."""
    try:
        case = draft.case()
    except (InputError, PlacedError):
        return False
    named = (link for name in answer_to(case)["may_blame"] for link in case.plan.links_named(name))
    return len(case.plan.network.edge_nodes) > 1 and case.plan.measured_links.issuperset(named)
