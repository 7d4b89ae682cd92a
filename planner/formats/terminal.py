"""Text that was copied from a terminal."""

import re
from collections.abc import Iterator

from whichlink.planner.formats.source import Origin, Source

_PAGER_OR_CONTROL = re.compile(
    r"(?i)-{2,3} ?\(?more[ \d%]{0,6}\)? ?-{2,3}|\x1b\[[\d;?]{0,20}[a-z]|[\b]"
)


def pasted_lines(source: Source) -> Iterator[tuple[Origin, str]]:
    """The lines, without pager prompts and cursor movements."""
    for origin, line in source.lines():
        yield origin, _PAGER_OR_CONTROL.sub("", line).replace("\xa0", " ").strip()
