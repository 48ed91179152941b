"""`simsched keys`"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from simsched.cli.options import file_option, json_option, print_json

if TYPE_CHECKING:
    from simsched.client.keys import Keyring


def _keyring() -> "Keyring":
    from simsched.client.folder import Folder
    from simsched.client.keys import Keyring

    return Keyring(Folder())


@click.group("keys")
def command() -> None:
    """Choose who may reach the daemon over TCP.

    Whoever holds a key can run commands as you.
    """


@command.command()
@click.argument("name")
@file_option("-o", "--output", help="Write the key to this file. [default: NAME.key]")
def add(name: str, output: str | None) -> None:
    """Allow a new client, and write the key file that it needs."""
    output = output or f"{name}.key"
    _keyring().add(name, Path(output))
    shown = click.format_filename(output)
    click.echo(f"Wrote {shown}. Keep it secret, and move it to the client's machine.")
    click.echo("  here:   simsched daemon start --listen tcp://HOST:PORT")
    click.echo(f"  there:  simsched status --connect tcp://HOST:PORT --key {shown}")


@command.command("list")
@json_option
def list_keys(as_json: bool) -> None:
    """List the allowed clients and their public keys."""
    allowed = _keyring().allowed()
    if as_json:
        print_json({"version": 1, "keys": allowed})
    else:
        click.echo("\n".join(f"{key}  {name}" for name, key in allowed.items()) or "No client is allowed.")


@command.command()
@click.argument("name")
def revoke(name: str) -> None:
    """Shut a client out, with effect from its next request."""
    _keyring().revoke(name)
    click.echo(f"Revoked {name}.")
