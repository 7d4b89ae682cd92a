from pathlib import Path
from typing import Annotated

import typer
import zmq
from zmq.utils import z85

from whichlink.cli.words import count
from whichlink.model.errors import InputError, unknown
from whichlink.model.keys import AllowList, KeyPair, to_text

command = typer.Typer(no_args_is_help=True, rich_markup_mode=None)

Monitor = Annotated[str, typer.Argument(metavar="MONITOR", help="Its name in the plan.")]
ListFile = Annotated[Path, typer.Option("--allow-list", metavar="FILE", help="The collector's.")]
_DEFAULT_LIST = Path("agents.json")


@command.command()
def create(
    stem: Annotated[Path, typer.Argument(metavar="NAME", help="For NAME.key and NAME.pub.")],
) -> None:
    """Make a key pair. The .key file stays on its host, and only its owner can read it.

    Example: whichlink keys create /etc/whichlink/collector
    """
    public, secret = (to_text(z85.decode(key)) for key in zmq.curve_keypair())
    private_file, public_file = Path(f"{stem}.key"), Path(f"{stem}.pub")
    if public_file.exists():
        raise InputError(f"{public_file}: it exists; a key is never overwritten")
    KeyPair(public=public, secret=secret).save_secret(private_file)
    public_file.write_text(KeyPair(public=public).to_json())
    print(f"Wrote {private_file}, which is secret, and {public_file}.")


@command.command()
def enrol(
    monitor: Monitor,
    public_file: Annotated[Path, typer.Argument(metavar="FILE.pub")],
    allow_list: ListFile = _DEFAULT_LIST,
) -> None:
    """Let this key speak as this monitor. A running collector notices.

    Example: whichlink keys enrol ams ams.pub --allow-list /etc/whichlink/agents.json
    """
    key = KeyPair.load(public_file, needs_secret=False).public
    monitors = AllowList.load(allow_list).monitors if allow_list.exists() else {}
    if monitors.get(key, monitor) != monitor:
        raise InputError(f"{public_file}: it is enrolled for {monitors[key]!r}; each needs its own")
    AllowList(monitors=monitors | {key: monitor}).save(allow_list)
    print(f"Enrolled {monitor} in {allow_list}.")


@command.command()
def revoke(
    monitor: Monitor,
    public_file: Annotated[
        Path | None, typer.Argument(metavar="[FILE.pub]", help="Just this key.")
    ] = None,
    allow_list: ListFile = _DEFAULT_LIST,
) -> None:
    """Take away a monitor's keys. A running collector stops hearing it within a second.

    Example: whichlink keys revoke ams --allow-list /etc/whichlink/agents.json
    """
    monitors = AllowList.load(allow_list).monitors
    if not (revoked := {key for key, name in monitors.items() if name == monitor}):
        raise InputError(f"{allow_list}: {unknown('monitor', monitor, monitors.values())}")
    if public_file and not (
        revoked := revoked & {KeyPair.load(public_file, needs_secret=False).public}
    ):
        raise InputError(f"{public_file}: it is not enrolled for {monitor!r}")
    AllowList(monitors={k: name for k, name in monitors.items() if k not in revoked}).save(
        allow_list
    )
    print(f"Revoked {count(len(revoked), 'key')} of {monitor}.")


@command.command("list")
def show(allow_list: ListFile = _DEFAULT_LIST) -> None:
    """Print the enrolled keys.

    Example: whichlink keys list --allow-list /etc/whichlink/agents.json
    """
    for key, monitor in sorted(AllowList.load(allow_list).monitors.items(), key=lambda k: k[1]):
        print(key, monitor)
