"""Shows a session while it runs: as a live picture with keys, or as a line for each change."""

import time
from collections.abc import Callable, Iterator

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from whichlink.cli.watch.host_names import HostNames
from whichlink.cli.watch.keys import DOWN, UP, reading_keys
from whichlink.cli.watch.picture import screen
from whichlink.cli.watch.sentences import link_lines, target_line
from whichlink.cli.watch.session import Session
from whichlink.cli.watch.view import View, addresses_in
from whichlink.model.verdict import Verdict

_NAMES_AWAITED_S = 0.05  # any longer would hold the collector up
_KEYS = "q quit   p pause   r reset   n names"
_PAUSED = "PAUSED; probing goes on.   q quit   p go on"


def show_live(
    session: Session,
    steps: Iterator[bool],
    view_of: Callable[[Verdict], View],
    names: HostNames,
    console: Console,
) -> None:
    """`steps` says of each step of the session whether it has brought a new verdict."""
    paused: Verdict | None = None
    first_row = 0
    live = Live(console=console, auto_refresh=False, screen=True)
    with reading_keys() as pressed, live:
        for is_new in steps:
            keys = pressed().lower()
            if "q" in keys:
                return
            for key in keys:
                if key in "p ":
                    paused = None if paused else session.verdict
                elif key == "r":
                    session.reset()
                elif key == "n":
                    names.is_on = not names.is_on
                elif key in (UP, DOWN):
                    first_row += 1 if key == DOWN else -1
            if is_new or keys:
                view = view_of(paused or session.verdict)
                lines, first_row = screen(view, console, first_row, _PAUSED if paused else _KEYS)
                live.update(Group(*lines), refresh=True)


def tell_of_changes(
    session: Session,
    steps: Iterator[bool],
    view_of: Callable[[Verdict], View],
    names: HostNames,
    console: Console,
) -> None:
    said: dict[str, object] = {}
    for _ in filter(None, steps):
        names.wait_for(addresses_in(session.verdict), _NAMES_AWAITED_S)
        view = view_of(session.verdict)
        for subject, gist, lines in _news(view):
            if said.get(subject) != gist:
                said[subject] = gist
                for line in lines:
                    console.print(Text(f"{time.strftime('%X')}  {line}"))


def _news(view: View) -> Iterator[tuple[str, object, list[str]]]:
    """Yield each subject with its gist, which changes with more than figures, and its lines."""
    verdict = view.verdict
    causes = {one.cause for one in verdict.unexplained}
    for target in (one for one in verdict.targets if one.state != "unknown"):
        faults = [(fault.kind, set(fault.links)) for fault in view.faults_of(target)]
        place = target.at, target.obstacle, target.state == "slow" and target.slowest_link
        changes = target.protocol, target.is_flapping or target.route_changes
        gist = target.state, faults, place, changes, target.state != "ok" and causes
        yield target.address, gist, [target_line(target, view).plain]
    lines = list(link_lines(view))
    faults = [(fault.kind, set(fault.links)) for fault in verdict.faults]
    symptoms = {(one.kind, one.target) for one in verdict.symptoms}
    yield "links", faults or symptoms or lines, lines
