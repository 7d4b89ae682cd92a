"""The console for output in colour. Only its own styles and cursor moves reach the terminal."""

import sys
from collections.abc import Iterable

from rich import console
from rich.segment import Segment

from whichlink.cli.terminal import escaped, unescaped


class Console(console.Console):
    def __init__(self, stderr: bool = False, soft_wrap: bool = False) -> None:
        stream = unescaped(sys.stderr if stderr else sys.stdout)
        super().__init__(file=stream, stderr=stderr, soft_wrap=soft_wrap)

    def render(
        self, renderable: console.RenderableType, options: console.ConsoleOptions | None = None
    ) -> Iterable[Segment]:
        for segment in super().render(renderable, options):
            yield segment if segment.control else segment._replace(text=escaped(segment.text))
