"""Coverage against the number of monitors, as a chart."""

from collections.abc import Sequence
from math import ceil

from whichlink.planner.coverage import Point
from whichlink.planner.drawing.svg import BLUE, FAINT, ORANGE, Svg

_LEFT, _TOP, _WIDTH, _HEIGHT = 70, 80, 620, 320
_MOST_TICKS = 15


def draw_coverage(points: Sequence[Point], monitors: str, covered: str) -> str:
    svg = Svg(
        _LEFT + _WIDTH + 30,
        _TOP + _HEIGHT + 60,
        f"Share of {covered} that so many {monitors} cover",
    )
    most = points[-1].monitors

    def x_of(count: int) -> float:
        return _LEFT + _WIDTH * count / most

    def y_of(share: float) -> float:
        return _TOP + _HEIGHT * (1 - share)

    for share in (0, 0.25, 0.5, 0.75, 1):
        svg.add("path", d=f"M{_LEFT} {y_of(share)}h{_WIDTH}", stroke=FAINT, stroke_width=0.5)
        svg.text(_LEFT - 10, y_of(share) + 4, f"{share:.0%}", text_anchor="end")
    for count in range(0, most + 1, ceil(most / _MOST_TICKS)):
        svg.text(x_of(count), y_of(0) + 20, str(count), text_anchor="middle")
    svg.text(_LEFT + _WIDTH / 2, y_of(0) + 44, monitors, text_anchor="middle")

    series = ("best", "best found", BLUE, "none", 4.5), ("greedy", "greedy", ORANGE, "6 4", 2.5)
    for number, (key, label, colour, dashes, radius) in enumerate(series):
        shares = [(0, 0.0), *((point.monitors, getattr(point, key)) for point in points)]
        line = "M" + "L".join(f"{x_of(count):.1f} {y_of(share):.1f}" for count, share in shares)
        legend = f"M{_LEFT + 140 * number} 54h36"
        svg.add(
            "path",
            d=line + legend,
            fill="none",
            stroke=colour,
            stroke_width=2,
            stroke_dasharray=dashes,
        )
        svg.text(_LEFT + 42 + 140 * number, 58, label)
        for count, share in shares[1:]:
            tooltip = f"{label}: {count} cover {share:.1%}"
            svg.add("circle", tooltip, cx=x_of(count), cy=y_of(share), r=radius, fill=colour)
    return str(svg)
