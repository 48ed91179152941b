"""`simsched logs`"""

import sys
from typing import TYPE_CHECKING

import click

from simsched.cli.batches import with_client

if TYPE_CHECKING:
    from simsched.client.client import DaemonClient


@click.command("logs")
@click.argument("batch")
@click.argument("job", required=False)
@click.option("-f", "--follow", is_flag=True, help="Go on printing until the job ends.")
@with_client
def command(client: "DaemonClient", batch: str, job: str | None, follow: bool) -> None:
    """Print a job's output and errors, byte for byte.

    JOB may be left out if the batch has only one.
    """
    for chunk in client.logs(batch, job, follow=follow):
        sys.stdout.buffer.write(chunk)
        sys.stdout.buffer.flush()
