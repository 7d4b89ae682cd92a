"""Lists the suffering measurements as a verdict shows them: one symptom for each pair and kind."""

from collections.abc import Iterable, Sequence

from whichlink.collector.symptoms.finder import Suffering
from whichlink.collector.symptoms.spells import DelaySpell
from whichlink.model.symptom import KINDS_WORST_FIRST, Symptom

MOST_LISTED = 1000


def worst_first(suffering: Iterable[Suffering]) -> list[Suffering]:
    """Where a pair has several measurements in one view, only its worst is kept."""
    kept: dict[object, Suffering] = {}
    for one in sorted(suffering, key=badness):
        count = one.spell.count
        kept.setdefault((count.pair, count.measurement.view, one.spell.kind == "delay"), one)
    return list(kept.values())


def symptom_of(suffering: Suffering, profile: str | None) -> Symptom:
    spell = suffering.spell
    count = spell.count
    return Symptom.model_validate(
        {
            "from": count.pair[0],
            "to": count.pair[1],
            "kind": spell.kind,
            "route": count.measurement.route,
            "sent": spell.packets.sent,
            "lost": spell.packets.lost,
            "since": round(spell.began, 3),
            "added_delay_ms": round(spell.added_ms, 3) if isinstance(spell, DelaySpell) else None,
            "at": count.at if count.cut else None,
            "incident": suffering.incident,
            "profile": profile,
            "view": count.measurement.view,
            "has_left_route": count.has_left_route or None,
        }
    )


def merged(by_profile: Iterable[Sequence[Symptom]]) -> list[Symptom]:
    """Put the lists of several profiles together, with the unexplained symptoms first."""
    symptoms = (one for own in by_profile for one in own)
    return sorted(symptoms, key=lambda one: (bool(one.incident), KINDS_WORST_FIRST.index(one.kind)))


def badness(suffering: Suffering) -> tuple[bool, int, float]:
    """The worst sorts first."""
    spell = suffering.spell
    size = spell.added_ms if isinstance(spell, DelaySpell) else spell.packets.share
    return bool(suffering.incident), KINDS_WORST_FIRST.index(spell.kind), -size
