"""`simsched wait`"""

from typing import TYPE_CHECKING

import click

from simsched.cli.batches import wait_and_show, with_client
from simsched.cli.options import Seconds, json_option

if TYPE_CHECKING:
    from simsched.client.client import DaemonClient


@click.command("wait")
@click.argument("batch")
@click.option("--timeout", type=Seconds(), help="Give up after this long. The batch goes on.")
@json_option
@with_client
def command(client: "DaemonClient", batch: str, timeout: float | None, as_json: bool) -> None:
    """Follow a batch until it ends.

    The exit status is 0 only if it ends as done. Ctrl-C leaves it running.
    """
    wait_and_show(client, batch, as_json, timeout)
