import json
import socket
import time
from typing import Annotated

import typer

from whichlink.cli.client_options import DEFAULT_URL, CaOption, PlanOption, TokenOption, UrlOption
from whichlink.cli.path_text import path_lines
from whichlink.cli.times import parse_moment, parse_span
from whichlink.cli.tokens import read_token
from whichlink.collector.export.client import Client
from whichlink.model.errors import InputError
from whichlink.model.path import PathAnswer

_PLACE = "A node, a site, a host's name, or any address behind a node."


def command(
    source: Annotated[str, typer.Argument(metavar="FROM", help=_PLACE)],
    target: Annotated[str, typer.Argument(metavar="TO", help="Likewise.")],
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Such as 03:12, 'yesterday 15:04 UTC' or '20m ago'."),
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION", help="Look back so far, such as 2h: from now, or from --at."
        ),
    ] = None,
    url: UrlOption = DEFAULT_URL,
    plan: PlanOption = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print it as JSON, with each point in time.")
    ] = False,
    token_file: TokenOption = None,
    ca_file: CaOption = None,
) -> None:
    """Show whether traffic between two places has suffered, and on which link.

    Example: whichlink path ams 192.0.2.7 --at 03:12

    Example: whichlink path Amsterdam Milan --since 2d
    """
    moment = None if at is None else parse_moment(at, time.time())
    span = {} if since is None else {"seconds": parse_span(since)}
    if moment and span:
        span["end"] = moment.time + moment.length_s
    elif moment:
        span = {"at": moment.time, "seconds": moment.length_s}
    client = Client(url, plan, read_token(token_file), ca_file)
    answer = _ask(client, [source, target], span)
    if as_json:
        print(json.dumps(answer.as_data()))
    else:
        print(*path_lines(answer, source, target, moment), sep="\n")


def _ask(client: Client, places: list[str], span: dict[str, float]) -> PathAnswer:
    """A name that the collector does not know is looked up here, where it was meant."""
    if not all(place.strip() for place in places):
        raise InputError("FROM and TO must not be empty")
    known = client.known_places(places)
    for side, place in enumerate(places):
        if place not in known and (addresses := _addresses_of(place)):
            if not (behind := client.known_places(addresses)):
                which = repr(place) if addresses == [place] else f"{place!r} ({addresses[0]})"
                raise InputError(f"{which} is behind no node; add it to a node's 'prefixes'")
            places[side] = behind[0]
    return client.path(places[0], places[1], span)


def _addresses_of(host: str) -> list[str]:
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return []
    return list(dict.fromkeys(str(address[0]) for *_, address in found))
