"""Options of the commands that ask a running collector."""

from pathlib import Path
from typing import Annotated

import typer

from whichlink.collector.endpoints import DEFAULT_HTTP

DEFAULT_URL = f"http://{DEFAULT_HTTP}"

UrlOption = Annotated[
    str,
    typer.Option("--url", metavar="URL", envvar="WHICHLINK_URL", help="The collector's address."),
]
PlanOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Which of the collector's plans; by default, the worst."),
]
TokenOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The token that the collector asks for.")
]
AdminTokenOption = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        envvar="WHICHLINK_ADMIN_TOKEN_FILE",
        help="The token in the collector's --admin-token-file.",
    ),
]
CaOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The certificate to trust for HTTPS.")
]
