import shutil
from pathlib import Path
from typing import Annotated

import typer

from whichlink.model.errors import InputError

_FILES = Path(__file__).resolve().with_name("files")
_FOLDERS = ("examples", "deploy")


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Where to put them; it is made if need be.")
    ],
) -> None:
    """Copy the manual's examples, and the files for Prometheus, Grafana and systemd.

    Example: whichlink examples practice
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is no folder")
    for name in _FOLDERS:
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists already; choose another folder")
    for name in _FOLDERS:
        shutil.copytree(_FILES / name, folder / name)
    print(f"Copied examples/ and deploy/ into {folder}.")
