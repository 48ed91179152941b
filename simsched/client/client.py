"""The client of one daemon. `simsched.Client` adds the batches on clusters to it."""

import base64
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from simsched.client import messages
from simsched.client.batch import Batch
from simsched.client.folder import Folder
from simsched.client.transport import Transport
from simsched.model import InputError, Scenario, SimschedError

BatchId = Batch | str | int


class Client:
    def __init__(
        self,
        address: str | None = None,
        *,
        key: str | Path | None = None,
        home: str | Path | None = None,
        timeout: float = 300.0,
    ) -> None:
        self._transport = Transport(Folder(home), address, key, timeout)

    def submit(
        self,
        scenario: Scenario,
        algorithm: str = "auto",
        *,
        time_limit: float | None = None,
        evaluations: int | None = None,
        seed: int = 0,
        parameters: Mapping[str, str | int | float | bool] | None = None,
        simulate: bool = False,
        fail_fast: bool = False,
        priority: int = 0,
        name: str = "",
        token: str | None = None,
        cwd: str | Path | None = None,
        env: Mapping[str, str] | None = None,
        umask: int | None = None,
    ) -> Batch:
        """Hand over a batch, which is on disk when this returns. A `token` used before gives the batch it made then.

        The jobs get this process's directory, environment and umask, unless `cwd`, `env` or `umask` say otherwise.
        """
        from simsched.formats.scenario_document import to_document

        try:
            context = messages.Context(
                str(Path(cwd or "").absolute()),
                {} if simulate else dict(os.environ if env is None else env),
                _own_umask() if umask is None else umask,
            )
        except FileNotFoundError:
            raise InputError("the current directory no longer exists") from None
        except (ValueError, TypeError) as error:
            raise InputError(str(error)) from None
        planning = messages.Planning(algorithm, time_limit, evaluations, seed, dict(parameters or {}))
        request = messages.Submit(
            token or _new_token(), to_document(scenario), context, planning, name[:200], simulate, fail_fast, priority
        )
        return Batch(self._transport.ask(request))

    def batches(self, finished: int = 20) -> list[Batch]:
        """Every unfinished batch and so many of the latest finished ones, newest first, without plans and jobs."""
        return [] if self._unused() else [Batch(found) for found in self._transport.ask(messages.List(finished))]

    def status(self, batch: BatchId) -> Batch:
        return Batch(self._ask(messages.Status(id_of(batch))))

    def scenario(self, batch: BatchId) -> Scenario:
        """The batch's scenario as it was planned, without the jobs' `env`."""
        from simsched.formats.scenario_document import from_document

        return from_document(self._ask(messages.Scenario(id_of(batch))))

    def wait(
        self,
        batch: BatchId,
        timeout: float | None = None,
        progress: Callable[[Batch], None] | None = None,
        every: float = 0.5,
    ) -> Batch:
        """The batch once it has finished, however it did. Raises TimeoutError after `timeout` seconds.

        Meanwhile `progress` is given its summary `every` so many seconds.
        """
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while True:
            seconds = min(every if progress else math.inf, messages.LONGEST_WAIT, max(deadline - time.monotonic(), 0.0))
            now = Batch(self._ask(messages.Wait(id_of(batch), seconds)))
            if progress:
                progress(now)
            if now.finished:
                return self.status(batch)
            if time.monotonic() >= deadline:
                raise TimeoutError(f"batch {now.id} is still {now.state} after {timeout:g} s")

    def cancel(self, batch: BatchId, job: str | None = None) -> Batch:
        """End the batch, or one job and what depends on it. Running jobs get TERM, and KILL if they stay."""
        return Batch(self._ask(messages.Cancel(id_of(batch), job)))

    def pause(self, batch: BatchId) -> Batch:
        return Batch(self._ask(messages.Pause(id_of(batch))))

    def resume(self, batch: BatchId) -> Batch:
        return Batch(self._ask(messages.Resume(id_of(batch))))

    def retry(self, batch: BatchId, *, cancelled: bool = False) -> Batch:
        """Queue the failed, interrupted and skipped jobs again, and the cancelled ones if asked."""
        return Batch(self._ask(messages.Retry(id_of(batch), _new_token(), cancelled)))

    def logs(self, batch: BatchId, job: str | None = None, *, follow: bool = False) -> Iterator[bytes]:
        """A job's output and errors, in chunks: what there is now or, with `follow`, all until the job ends."""
        return log_chunks(lambda offset: self._ask(messages.Logs(id_of(batch), job, offset)), follow)

    def clean(
        self, batches: Sequence[BatchId] = (), *, older_than: float = 0.0, keep_failed: bool = False
    ) -> list[str]:
        """Delete these finished batches with their logs, and return their ids.

        With none named: all that finished over `older_than` seconds ago, but for the failed ones if `keep_failed`.
        """
        if self._unused() and not batches:
            return []
        return list(self._transport.ask(messages.Clean([id_of(batch) for batch in batches], older_than, keep_failed)))

    def daemon(self) -> dict[str, Any] | None:
        """The daemon's pid, version, CPUs and settings; None if none runs. This never starts one."""
        about: dict[str, Any] | None = self._transport.ask(messages.Hello())
        return about

    def stop_daemon(self) -> dict[str, Any] | None:
        """Stop the daemon and return what `daemon` would have. Running jobs go on, and the next daemon adopts them."""
        about: dict[str, Any] | None = self._transport.ask(messages.Stop())
        if about and not self._transport.address:
            _await_exit(about["pid"])
        return about

    def _unused(self) -> bool:
        """Whether nothing was ever submitted here, so that no daemon need start to say so."""
        folder = self._transport.folder
        return not self._transport.address and not folder.database.exists() and not folder.has_daemon()

    def _ask(self, request: messages.AboutBatch) -> Any:
        if self._unused():
            raise InputError(f"there is no batch {request.batch!r}")
        return self._transport.ask(request)


def id_of(batch: BatchId) -> str:
    return batch.id if isinstance(batch, Batch) else str(batch)


def log_chunks(fetch: Callable[[int], Any], follow: bool) -> Iterator[bytes]:
    """`fetch` answers a `logs` request from an offset."""
    offset, size, pause = 0, None, 0.0
    while True:
        chunk = fetch(offset)
        size = chunk["size"] if size is None else size
        if data := base64.b64decode(chunk["data"]):
            offset, pause = offset + len(data), 0.0
            yield data
        if (chunk["ended"] and offset >= chunk["size"]) or (not follow and (offset >= size or not data)):
            return
        if not data:
            time.sleep(pause := min(pause + 0.05, 0.5))


def _new_token() -> str:
    return os.urandom(16).hex()


def _own_umask() -> int:
    """Read from /proc where there is one, since asking through umask(2) changes it under other threads."""
    try:
        return int(Path("/proc/self/status").read_bytes().partition(b"\nUmask:")[2].split()[0], 8)
    except (OSError, IndexError):
        os.umask(umask := os.umask(0o077))
        return umask


def _await_exit(pid: int) -> None:
    import select

    try:
        process = os.pidfd_open(pid)
    except ProcessLookupError:
        return
    try:
        if not select.select([process], [], [], 60)[0]:
            raise SimschedError(f"the daemon (pid {pid}) was told to stop, and has not")
    finally:
        os.close(process)
