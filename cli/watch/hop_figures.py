"""Keeps the last intervals' loss and round trip to each hop, for the picture."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from statistics import median
from typing import NamedTuple

from rich.text import Text

from whichlink.model.verdict import Verdict

INTERVALS_SHOWN = 20

_BARS = "▁▂▃▄▅▆▇█"
_LEAST_SPAN_MS = 2.0  # so that mere noise draws a flat line


class _Sample(NamedTuple):
    sent: int = 0
    lost: int = 0
    delay_ms: float | None = None


class HopFigures:
    def __init__(self) -> None:
        self._samples = defaultdict[str, deque[_Sample]](lambda: deque(maxlen=INTERVALS_SHOWN))
        self._totals: dict[str, tuple[int, int]] = {}  # by measurement
        self._plan: str | None = None

    def noting(self, verdicts: Iterable[Verdict]) -> Iterator[Verdict]:
        for verdict in verdicts:
            self.note(verdict)
            yield verdict

    def note(self, verdict: Verdict) -> None:
        if self._plan != (plan := verdict.topology.plan if verdict.topology else None):
            self._plan, self._totals = plan, {}
        latest: defaultdict[str, _Sample] = defaultdict(_Sample)
        for path in verdict.paths:
            sent, lost = self._totals.get(path.measurement, (0, 0))
            self._totals[path.measurement], other = (path.sent, path.lost), latest[path.route[-1]]
            counts = other.sent + path.sent - sent, other.lost + path.lost - lost
            latest[path.route[-1]] = _Sample(*counts, path.delay_ms.get("0.5", other.delay_ms))
        for node in self._samples.keys() | latest.keys():
            self._samples[node].append(latest[node])

    def cells(self, node: str) -> tuple[Text, Text, Text]:
        """Return the loss, the round trip and the sparkline. An x is an interval with loss."""
        samples = self._samples.get(node, ())
        sent, lost = sum(one.sent for one in samples), sum(one.lost for one in samples)
        delays = [one.delay_ms for one in samples if one.delay_ms is not None]
        least = min(delays, default=0)
        span, line = max(_LEAST_SPAN_MS, max(delays, default=0) - least), Text()
        for one in samples:
            if one.lost or one.delay_ms is None:
                line.append("x" if one.lost else " ", "red")
            else:
                line.append(_BARS[round((one.delay_ms - least) / span * (len(_BARS) - 1))], "cyan")
        loss = Text(f"{lost / sent:.1%}" if sent else "", "red" if lost else "")
        return loss, Text(f"{median(delays[-3:]):.1f} ms" if delays else ""), line
