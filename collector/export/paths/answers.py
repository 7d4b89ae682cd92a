"""Answers "is it the network?" for two places, by the worst of the pairs that they stand for."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from whichlink.collector.counts.figures import Column, Rank, ratio
from whichlink.collector.evidence.counts import pair_of
from whichlink.collector.export.paths.pair_history import Pair, PairHistory
from whichlink.collector.export.paths.pair_routes import View
from whichlink.collector.export.paths.points import figures_of, rounded
from whichlink.collector.profiles import Profile
from whichlink.collector.rate_tests import loss_ruled_out
from whichlink.collector.topology.names import Names
from whichlink.model.path import PathAnswer, PathPoint, PathRoute
from whichlink.model.verdict import NETWORK_WORST_FIRST, Incident

MOST_POINTS = 800

_MOST_PAIRS = 64
_POINTS_TO_COMPARE = 6
_USUAL_OVER_S = 7 * 86400
_USUAL_POINTS = 168
_ENOUGH_MEASURED = 0.5  # of the time, for it to be called healthy

IncidentsOn = Callable[[Collection[str], float, float], list[Incident]]
"""Returns the incidents on the links with these ids, between two times."""


class Span(NamedTuple):
    start: float
    end: float
    judged_until: float
    moment: tuple[float, float] | None = None  # that is asked about, in the middle of the span


class Question(NamedTuple):
    sources: Sequence[str]  # nodes, as are the targets
    targets: Sequence[str]
    span: Span


def answer(
    view: View, question: Question, incidents_on: IncidentsOn, **said: Any
) -> PathAnswer | None:
    """Return None if the places are one node. `said` are the answer's fields on the collector."""
    span = question.span
    pairs = [pair for pair in product(question.sources, question.targets) if pair[0] != pair[1]]
    if not pairs:
        return None
    telling = list(islice(_telling(pairs, view), _MOST_PAIRS + 1))
    candidates = [Pair(view, *ends, own) for ends in telling[:_MOST_PAIRS] for own in view.profiles]
    pair = candidates[0]
    if len(candidates) > 1:
        pair = max(candidates, key=lambda one: _badness(one, span))
    history = pair.history(span.start, span.end, MOST_POINTS)
    history = history._replace(end=min(history.end, span.judged_until))
    incidents = _incidents(history, pair.profile, incidents_on)
    whole = figures_of(history.total)
    if incidents:
        whole["state"] = "faulty"
    elif whole["state"] == "healthy" and (telling[_MOST_PAIRS:] or not _is_enough(history, span)):
        whole["state"] = "unknown"
    counted = np.array([[whole["sent"]], [whole["lost"]]], float)
    is_bounded = whole["state"] == "healthy" and not whole["excused"]
    points = zip(history.starts.tolist(), history.rows, history.is_measured.tolist(), strict=True)
    return PathAnswer.model_validate(
        whole
        | _usual(pair, history.start)
        | said
        | {
            "from": pair.source,
            "to": pair.target,
            "measured": bool(len(history.rows) and history.is_measured.all()),
            "pairs": len(pairs),
            "has_all_pairs": not telling[_MOST_PAIRS:],
            "profile": None if pair.profile == Profile.name else pair.profile,
            "round_trips": view.plan.traits.sends_probes,
            "start": history.start,
            "end": history.end,
            "point_s": history.point_s,
            "loss_below": rounded(loss_ruled_out(*counted).item()) if is_bounded else None,
            "unknown_links": list(map(view.names.name_of, history.unknown_links)),
            "routes": _routes(history, view.names),
            "incidents": incidents,
            "points": [
                PathPoint(time=time, measured=is_measured, **figures_of(row))
                for time, row, is_measured in points
            ],
        }
    )


def most_telling(answers: Iterable[PathAnswer]) -> PathAnswer:
    """Choose among several plans' answers: trouble first, and then any knowledge at all."""

    def rank(one: PathAnswer) -> tuple[bool, int, bool]:
        is_blank = one.state == "unknown" and not one.doubted
        return is_blank, NETWORK_WORST_FIRST.index(one.state), not one.measured

    return min(answers, key=rank)


def _telling(pairs: Sequence[tuple[str, str]], view: View) -> Iterator[tuple[str, str]]:
    """Yield the pairs that are measured, and then those that cross a link which none before has."""
    measured = {frozenset(pair_of(one)) for one in view.plan.measurements if pairs[1:]}
    crossed: set[str] = set()
    for pair in sorted(pairs, key=lambda pair: frozenset(pair) not in measured):
        source, target = map(view.names.id_of, pair)
        links = view.routes.shares(source, target, view.plan.traits.is_directed)
        if frozenset(pair) in measured or not links or not crossed.issuperset(links):
            crossed.update(links)
            yield pair


def _badness(pair: Pair, span: Span) -> tuple[float, ...]:
    history = pair.history(span.start, span.end, _POINTS_TO_COMPARE)
    whole = np.nan_to_num(history.total)
    loss = (whole[Column.LOST] - whole[Column.EXCUSED]) / max(1, whole[Column.SENT])
    return whole[Column.RANK], loss, bool(history.is_measured.any())


def _incidents(history: PairHistory, profile: str, incidents_on: IncidentsOn) -> list[Incident]:
    """Return those on a link at a time when the pair crossed it."""
    links = {link for way in history.ways for link in way.shares}
    return [
        one
        for one in incidents_on(links, history.start, history.end)
        if (one.fault.profile or Profile.name) == profile
        if any(one.fault.is_on(w.shares) and one.overlaps(w.start, w.end) for w in history.ways)
    ]


def _is_enough(history: PairHistory, span: Span) -> bool:
    """Say whether enough was measured to call it healthy.

    That goes by the moment that was asked about. Without one, it goes by the time since the
    figures begin, as the collector may be younger than the span.
    """
    start, end = span.moment or (max(history.start, history.starts[0]), history.end)
    is_within = (history.starts < end) & (history.starts + history.point_s > start)
    is_known = history.rows[:, Column.RANK] > Rank.UNKNOWN
    seconds = history.rows[is_within & is_known, Column.SECONDS].sum()
    return bool(seconds and seconds >= _ENOUGH_MEASURED * (min(end, history.end) - start))


def _routes(history: PairHistory, names: Names) -> list[PathRoute]:
    """List the routes in the order in which they came into use."""
    routes: list[PathRoute] = []
    latest: dict[tuple[str, ...], int] = {}  # the place of each
    for way in history.ways:
        for nodes in way.branches:
            place = latest.get(nodes)
            if place is not None and routes[place].end >= way.start:
                routes[place] = routes[place].with_fields(end=max(routes[place].end, way.end))
            else:
                latest[nodes] = len(routes)
                route = tuple(map(names.name_of, nodes))
                routes.append(PathRoute(route=route, start=way.start, end=way.end))
    return routes


def _usual(pair: Pair, before: float) -> dict[str, float | None]:
    history = pair.history(before - _USUAL_OVER_S, before, _USUAL_POINTS)
    is_earlier = history.starts + history.point_s <= before
    rows = history.rows[is_earlier & (history.rows[:, Column.RANK] == Rank.HEALTHY)]
    delays_ms = ratio(rows[:, Column.MEDIANS_MS], rows[:, Column.TIMED])
    delays_ms = delays_ms[~np.isnan(delays_ms)]
    sent, lost, excused = rows[:, [Column.SENT, Column.LOST, Column.EXCUSED]].sum(axis=0)
    return {
        "usual_loss": rounded((lost - excused) / sent) if sent else None,
        "usual_delay_ms": rounded(float(np.median(delays_ms))) if len(delays_ms) else None,
    }
