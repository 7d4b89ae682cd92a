"""Live progress on stderr."""

from rich.text import Text

from whichlink.cli.console import Console
from whichlink.cli.verdict_text import status_line
from whichlink.model.verdict import Verdict


class Progress:
    """Prints the collector's state whenever it changes."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, soft_wrap=True)
        self._last_line = ""

    def __call__(self, verdict: Verdict) -> None:
        if (line := status_line(verdict)) != self._last_line:
            self._last_line = line
            self._console.print(Text(f"   {line}", "dim"))
