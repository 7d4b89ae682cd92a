"""A plan as a map: where its monitors go, and which links are uncovered or ambiguous."""

from collections import Counter
from math import hypot

from whichlink.model.plan import Plan
from whichlink.planner.drawing.layout import Positions, positions
from whichlink.planner.drawing.svg import BLUE, FAINT, INK, LETTER_WIDTH, ORANGE, Svg

_UNIT, _MARGIN, _TOP, _LEAST_WIDTH = 110, 70, 110, 720
_PARALLEL_GAP = 22
_LINES: dict[str, dict[str, str | float]] = {
    "watched": {"stroke": INK, "stroke_width": 1.5},
    "ambiguous": {"stroke": ORANGE, "stroke_width": 3.5, "stroke_dasharray": "9 4"},
    "uncovered": {"stroke": FAINT, "stroke_width": 1.5, "stroke_dasharray": "2 4"},
}


def draw_plan(plan: Plan, title: str) -> str:
    laid_out = positions(plan.network)
    width, height = (max(axis) * _UNIT for axis in zip(*laid_out.values(), strict=True))
    whole = max(_LEAST_WIDTH, width + 2 * _MARGIN, 1.2 * LETTER_WIDTH * len(title))
    left = (whole - width) / 2
    places = {name: (left + x * _UNIT, _TOP + y * _UNIT) for name, (x, y) in laid_out.items()}
    svg = Svg(whole, height + _TOP + _MARGIN, title)
    _legend(svg, plan.traits.monitor)
    _links(svg, plan, places)
    _nodes(svg, plan, places, whole)
    return str(svg)


def _legend(svg: Svg, monitor: str) -> None:
    _monitor(svg, 28, 54, "")
    svg.text(42, 58, monitor)
    for number, (state, style) in enumerate(_LINES.items()):
        svg.add("path", "", d=f"M{120 + 130 * number} 54h36", **style)
        svg.text(162 + 130 * number, 58, state)


def _links(svg: Svg, plan: Plan, places: Positions) -> None:
    network, sites = plan.network, {monitor.name for monitor in plan.monitors}
    targets = plan.options.get("targets")
    crossed = {link for m in plan.measurements for link in plan.links_of(m)}
    uncovered = set(plan.links) - crossed if targets else set(plan.uncovered)
    states = {network.hops_named(k)[0].link: "ambiguous" for group in plan.ambiguous for k in group}
    states |= {network.hops_named(link)[0].link: "uncovered" for link in uncovered}
    parallels, drawn = (
        Counter(frozenset(link.ends) for link in network.links),
        Counter[frozenset[str]](),
    )
    taps = []
    for name, link in network.named_links.items():
        (x1, y1), (x2, y2), pair = *(places[end] for end in sorted(link.ends)), frozenset(link.ends)
        bow = (drawn[pair] - (parallels[pair] - 1) / 2) * _PARALLEL_GAP / hypot(x2 - x1, y2 - y1)
        drawn[pair] += 1
        x, y, dx, dy = (x1 + x2) / 2, (y1 + y2) / 2, bow * (y1 - y2), bow * (x2 - x1)
        state = states.get(name, "watched")
        curve = f"M{x1:.1f} {y1:.1f}Q{x + 2 * dx:.1f} {y + 2 * dy:.1f} {x2:.1f} {y2:.1f}"
        svg.add("path", f"{name}: {state}", d=curve, fill="none", **_LINES[state])
        taps += [(x + dx, y + dy, f"tap on {name}")] * (name in sites)
    for tap in taps:
        _monitor(svg, *tap)


def _nodes(svg: Svg, plan: Plan, places: Positions, width: float) -> None:
    """A name goes where it covers nothing. If there is no such place, it is just a tooltip."""
    sites = {monitor.name for monitor in plan.monitors}
    taken = [(x - 7, y - 7, x + 7, y + 7) for x, y in places.values()]
    for name, (x, y) in places.items():
        if name in sites:
            _monitor(svg, x, y, name)
        else:
            svg.add("circle", name, cx=x, cy=y, r=5, fill="white", stroke=INK, stroke_width=1.5)
    for name in sorted(places, key=lambda name: name not in sites):
        (x, y), length = places[name], LETTER_WIDTH * len(name)
        centred = min(max(4, x - length / 2), width - length - 4)
        for left, top in (
            (centred, y + 9),
            (centred, y - 23),
            (x + 10, y - 7),
            (x - 10 - length, y - 7),
        ):
            box = left, top, left + length, top + 14
            if 0 <= left <= width - length and not any(_overlap(box, other) for other in taken):
                taken.append(box)
                weight, colour = ("bold", BLUE) if name in sites else ("normal", INK)
                svg.text(
                    left + length / 2,
                    top + 11,
                    name,
                    colour,
                    text_anchor="middle",
                    font_weight=weight,
                )
                break


def _monitor(svg: Svg, x: float, y: float, name: str) -> None:
    svg.add("rect", name, x=x - 7, y=y - 7, width=14, height=14, rx=2, fill=BLUE, stroke="white")


def _overlap(one: tuple[float, ...], other: tuple[float, ...]) -> bool:
    return one[0] < other[2] and other[0] < one[2] and one[1] < other[3] and other[1] < one[3]
