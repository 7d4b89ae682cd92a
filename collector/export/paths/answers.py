"""Answers "is it the network?" for two places, by the worst of the pairs that they stand for."""

from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from whichlink.collector.counts.figures import Column, Rank, ratio
from whichlink.collector.export.paths.pair_history import Pair, PairHistory
from whichlink.collector.export.paths.pair_routes import View
from whichlink.collector.export.paths.points import figures_of, rounded
from whichlink.collector.profiles import Profile
from whichlink.collector.rate_tests import loss_ruled_out
from whichlink.model.path import PathAnswer, PathPoint
from whichlink.model.verdict import NETWORK_WORST_FIRST, Incident, NetworkState

MOST_POINTS = 800

_MOST_PAIRS = 16
_POINTS_TO_COMPARE = 24
_USUAL_OVER_S = 7 * 86400
_USUAL_POINTS = 168
_ENOUGH_MEASURED = 0.5  # of the time, for it to be called healthy

IncidentsOn = Callable[[Collection[str], float, float], list[Incident]]
"""Returns the incidents on the links with these ids, between two times."""


class Question(NamedTuple):
    sources: Sequence[str]  # nodes, as are the targets
    targets: Sequence[str]
    start: float
    end: float


def answer(
    view: View, question: Question, incidents_on: IncidentsOn, **said: Any
) -> PathAnswer | None:
    """Return None if the places are one node. `said` are the answer's fields on the collector."""
    ends = (pair for pair in product(question.sources, question.targets) if pair[0] != pair[1])
    if not (pairs := list(islice(ends, _MOST_PAIRS))):
        return None
    candidates = [Pair(view, *pair, profile) for pair in pairs for profile in view.profiles]
    pair = candidates[0]
    if len(candidates) > 1:
        pair = max(candidates, key=lambda one: _badness(one, question))
    history = pair.history(question.start, question.end, MOST_POINTS)
    incidents = _incidents(history, pair.profile, question, incidents_on)
    whole = figures_of(history.total)
    whole["state"] = _state(whole["state"], history, incidents, question)
    counted = np.array([[whole["sent"]], [whole["lost"]]], float) - whole["excused"]
    is_bounded = whole["state"] == "healthy" and not whole["excused"]
    points = zip(history.starts.tolist(), history.rows, history.is_measured.tolist(), strict=True)
    return PathAnswer.model_validate(
        whole
        | _usual(pair, question.start)
        | said
        | {
            "from": pair.source,
            "to": pair.target,
            "measured": bool(len(history.rows) and history.is_measured.all()),
            "pairs": len(pairs),
            "profile": None if pair.profile == Profile.name else pair.profile,
            "round_trips": view.plan.traits.sends_probes,
            "start": question.start,
            "end": question.end,
            "point_s": history.point_s,
            "loss_below": rounded(loss_ruled_out(*counted).item()) if is_bounded else None,
            "unknown_links": history.unknown_links,
            "routes": history.routes,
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


def _badness(pair: Pair, question: Question) -> tuple[float, ...]:
    history = pair.history(question.start, question.end, _POINTS_TO_COMPARE)
    whole = np.nan_to_num(history.total)
    loss = (whole[Column.LOST] - whole[Column.EXCUSED]) / max(1, whole[Column.SENT])
    return whole[Column.RANK], loss, bool(history.is_measured.any())


def _incidents(
    history: PairHistory, profile: str, question: Question, incidents_on: IncidentsOn
) -> list[Incident]:
    """Return those on a link at a time when the pair crossed it."""
    found = incidents_on(history.links, question.start, question.end)
    return [
        one
        for one in found
        if (one.fault.profile or Profile.name) == profile
        if any(
            one.overlaps(*history.links[link])
            for link in one.fault.link_ids or one.fault.links
            if link in history.links
        )
    ]


def _state(
    worst: NetworkState, history: PairHistory, incidents: Sequence[Incident], question: Question
) -> NetworkState:
    if incidents:
        return "faulty"
    if worst == "faulty":  # so the incident lay just outside the time, or is no longer kept
        return worst
    is_enough = history.total[Column.SECONDS] >= _ENOUGH_MEASURED * (question.end - question.start)
    return "unknown" if worst == "healthy" and not is_enough else worst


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
