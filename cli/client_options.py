"""Options of the commands that ask a running collector."""

from pathlib import Path
from typing import Annotated

import typer

from whichlink.collector.endpoints import DEFAULT_HTTP

DEFAULT_URL = f"http://{DEFAULT_HTTP}"

UrlOption = Annotated[
    str, typer.Option("--url", metavar="URL", envvar="WHICHLINK_URL", help="The collector's page.")
]
PlanOption = Annotated[str | None, typer.Option(metavar="NAME", help="By default, the first.")]
TokenOption = Annotated[Path | None, typer.Option(metavar="FILE", help="The collector's.")]
CaOption = Annotated[Path | None, typer.Option(metavar="FILE", help="To trust for HTTPS.")]
