import math
import sys
import time
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from whichlink.cli.times import seconds_up_to
from whichlink.cli.words import count
from whichlink.model.errors import InputError, unknown
from whichlink.model.figures_text import duration_text
from whichlink.model.keys import AllowList, KeyPair, token_hash
from whichlink.model.tokens import ID_LENGTH, JoinToken
from whichlink.model.wire import SILENCE_S

command = typer.Typer(no_args_is_help=True, rich_markup_mode=None)

Monitor = Annotated[str, typer.Argument(metavar="MONITOR", help="The agent's --name.")]
ListFile = Annotated[
    Path,
    typer.Option("--allow-list", metavar="FILE", help="The collector's list of enrolled keys."),
]
_DEFAULT_LIST = Path("agents.json")
_LONGEST_VALIDITY_S = 3650 * 86400


@command.command()
def create(
    stem: Annotated[Path, typer.Argument(metavar="NAME", help="Write NAME.key and NAME.pub.")],
) -> None:
    """Make a key pair. The .key file stays on its host, and only its owner can read it.

    Example: whichlink keys create /etc/whichlink/collector
    """
    private_file, public_file = Path(f"{stem}.key"), Path(f"{stem}.pub")
    if public_file.exists():
        raise InputError(f"{public_file}: it exists; a key is never overwritten")
    (pair := KeyPair.create()).save_secret(private_file)
    public_file.write_text(KeyPair(public=pair.public).to_json())
    print(f"Wrote {private_file}, which is secret, and {public_file}.")


@command.command()
def enrol(
    monitor: Monitor,
    public_file: Annotated[
        Path, typer.Argument(metavar="FILE.pub", help="The agent's public key.")
    ],
    allow_list: ListFile = _DEFAULT_LIST,
) -> None:
    """Let the agent with this key report as this monitor. The collector needs no restart.

    Example: whichlink keys enrol ams ams.pub --allow-list /etc/whichlink/agents.json
    """
    key = KeyPair.load(public_file, needs_secret=False).public
    with AllowList.locked(allow_list, may_be_new=True) as current:
        if (owner := current.monitors.get(key, monitor)) != monitor:
            raise InputError(f"{public_file}: it is enrolled for {owner!r}; each needs its own")
        current.with_fields(monitors=current.monitors | {key: monitor}).save(allow_list)
    print(f"Enrolled {monitor} in {allow_list}.")


@command.command()
def revoke(
    monitor: Monitor,
    public_file: Annotated[
        Path | None, typer.Argument(metavar="[FILE.pub]", help="Revoke only this key.")
    ] = None,
    allow_list: ListFile = _DEFAULT_LIST,
) -> None:
    """Take away a monitor's keys. A running collector stops hearing it within a second.

    Example: whichlink keys revoke ams --allow-list /etc/whichlink/agents.json
    """
    with AllowList.locked(allow_list) as current:
        monitors = current.monitors
        if not (revoked := {key for key, name in monitors.items() if name == monitor}):
            raise InputError(f"{allow_list}: {unknown('monitor', monitor, monitors.values())}")
        if public_file and not (
            revoked := revoked & {KeyPair.load(public_file, needs_secret=False).public}
        ):
            raise InputError(f"{public_file}: it is not enrolled for {monitor!r}")
        kept = {key: name for key, name in monitors.items() if key not in revoked}
        current.with_monitors(kept).save(allow_list)
    print(f"Revoked {count(len(revoked), 'key')} of {monitor}.")


@command.command()
def token(
    key: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="The collector's .pub or .key file. Agents will trust only that."
        ),
    ] = Path("collector.pub"),
    allow_list: ListFile = _DEFAULT_LIST,
    expires: Annotated[
        str, typer.Option(metavar="DURATION", help="How long agents can join with it.")
    ] = "24h",
    collector: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ENDPOINT",
            help="Put the collector's address in the token, so that agents need no other flag.",
        ),
    ] = None,
    take_over_after: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION",
            help="Let a rebuilt host take over its name, once that has been silent for so long.",
        ),
    ] = None,
) -> None:
    """Print a token with which any number of agents can enrol themselves.

    Example: whichlink keys token --key collector.pub --expires 7d
    """
    validity_s = _seconds("--expires", expires)
    silent_s = None if take_over_after is None else _seconds("--take-over-after", take_over_after)
    if silent_s and silent_s <= SILENCE_S:
        raise InputError(
            f"--take-over-after must be above {SILENCE_S:g}s, or live agents lose theirs"
        )
    for one in collector or ():
        if not one.startswith(("tcp://", "ipc://")) or not one.isprintable():
            raise InputError(f"--collector {one!r}: expected tcp://HOST:PORT or ipc://PATH")
    pinned, now = KeyPair(public=KeyPair.load(key, needs_secret=False).public), time.time()
    made = JoinToken(KeyPair.create(), pinned, math.ceil(now + validity_s), tuple(collector or ()))
    with AllowList.locked(allow_list, may_be_new=True) as current:
        tokens = {name: end for name, end in (current.tokens or {}).items() if end > now}
        tokens[token_hash(made.key.public)] = made.expires_at
        if silent_s:
            take_overs = (current.take_overs or {}) | {token_hash(made.key.public): silent_s}
            current = current.with_fields(take_overs=take_overs)
        current.with_tokens(tokens).save(allow_list)
    print(made.to_text())
    until = datetime.fromtimestamp(made.expires_at)
    print(f"The token {made.id} is good until {until:%F %X}. Keep it secret.", file=sys.stderr)


@command.command()
def revoke_token(
    which: Annotated[
        str, typer.Argument(metavar="ID", help="The token, or its id from 'keys list'.")
    ],
    allow_list: ListFile = _DEFAULT_LIST,
) -> None:
    """End a token. The agents that have joined with it stay enrolled.

    Example: whichlink keys revoke-token 3f9a1c07be42
    """
    name = JoinToken.parse(which).id if "_" in which else which
    with AllowList.locked(allow_list) as current:
        tokens = current.tokens or {}
        kept = {hashed: end for hashed, end in tokens.items() if hashed[:ID_LENGTH] != name}
        if kept == tokens:
            known = [hashed[:ID_LENGTH] for hashed in tokens]
            raise InputError(f"{allow_list}: {unknown('token', name[:ID_LENGTH], known)}")
        current.with_tokens(kept).save(allow_list)
    print(f"Revoked the token {name}.")


@command.command("list")
def show(allow_list: ListFile = _DEFAULT_LIST) -> None:
    """Print the enrolled keys, and the tokens that are still good.

    Example: whichlink keys list --allow-list /etc/whichlink/agents.json
    """
    current = AllowList.load(allow_list)
    for key, monitor in sorted(current.monitors.items(), key=lambda entry: entry[1]):
        print(key, monitor)
    for hashed, end in (current.tokens or {}).items():
        if end > time.time():
            line = f"token {hashed[:ID_LENGTH]} until {datetime.fromtimestamp(end):%F %X}"
            if silent_s := (current.take_overs or {}).get(hashed):
                line += f"; takes over names that are silent for {duration_text(silent_s)}"
            print(line)


def _seconds(option: str, text: str) -> float:
    return seconds_up_to(option, text, _LONGEST_VALIDITY_S, "3650d")
