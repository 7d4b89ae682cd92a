"""Words the stored figures as the API gives them."""

from typing import Any

from whichlink.collector.counts.figures import Column, Rank
from whichlink.collector.counts.table import Floats
from whichlink.model.verdict import NetworkState

_STATES: dict[int, NetworkState] = {
    Rank.UNKNOWN: "unknown",
    Rank.HEALTHY: "healthy",
    Rank.DOUBTED: "unknown",
    Rank.DEGRADED: "degraded",
    Rank.SUSPECT: "faulty",
    Rank.FAULTY: "faulty",
}


def state_of(rank: float) -> NetworkState:
    return _STATES[int(rank)] if rank == rank else "unknown"


def figures_of(row: Floats) -> dict[str, Any]:
    """Return the fields of `PathFigures`, but for `measured`."""
    own = row.tolist()
    timed = own[Column.TIMED] or float("nan")
    return {
        "state": state_of(own[Column.RANK]),
        "seconds": round(own[Column.SECONDS], 3),
        "sent": round(own[Column.SENT]),
        "lost": round(own[Column.LOST]),
        "excused": round(own[Column.EXCUSED]),
        "doubted": round(own[Column.DOUBTED]),
        "worst_loss": rounded(own[Column.WORST_LOSS]),
        "delay_ms": rounded(own[Column.MEDIANS_MS] / timed),
        "worst_delay_ms": rounded(own[Column.WORST_MEDIAN_MS]),
        "added_delay_ms": rounded(own[Column.ADDED_MS]),
        "min_delay_ms": rounded(own[Column.LEAST_MS]),
        "p99_delay_ms": rounded(own[Column.P99_MS]),
        "jitter_ms": rounded(own[Column.JITTERS_MS] / timed),
    }


def rounded(value: float) -> float | None:
    """Keep the digits that are stored, and turn NaN into None."""
    return float(f"{value:.4g}") if value == value else None
