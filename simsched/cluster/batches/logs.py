"""Reading a job's log from the host where it ran."""

import shlex
from contextlib import ExitStack
from functools import cached_property
from typing import Any

from simsched.cluster.batches.records import Submission
from simsched.cluster.batches.roster import Roster
from simsched.cluster.batches.visit import fetch_log_chunk, identity, log_chunk
from simsched.cluster.connection import connect
from simsched.model import InputError, SimschedError


class LogReader:
    def __init__(self, submission: Submission, connections: ExitStack) -> None:
        self._submission, self._connections = submission, connections

    def chunk(self, job: dict[str, Any], offset: int) -> Any:
        wanted = next(site.identity for site in self._submission.sites if site.name == job["host"])
        if wanted == identity():
            return log_chunk(job["host_batch"], job["id"], offset)
        try:
            if worker := self._roster.workers(patience=30).get(wanted):
                asked = fetch_log_chunk, job["host_batch"], job["id"], offset
                return self._roster.client.run(*asked, workers=[worker])[worker]
            cause = "it has no worker now"
        except InputError as error:
            raise InputError(f"on {job['host']}: {error}") from None
        except (SimschedError, OSError) as error:
            cause = str(error)
        command = shlex.join(["simsched", "logs", job["host_batch"], job["id"]])
        raise SimschedError(f"the log is on {job['host']}, and {cause}; on that host, `{command}` prints it")

    @cached_property
    def _roster(self) -> Roster:
        return Roster(self._connections.enter_context(connect(self._submission.address)))
