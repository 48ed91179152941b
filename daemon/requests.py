"""What each request does. Whatever takes time in proportion to a batch is done off the loop."""

import shutil
import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from simsched.client import messages
from simsched.client.messages import encode_error, encode_result, to_json
from simsched.model import InputError, SimschedError

from .admission import Admitted, admit
from .archive import batch_number
from .batch import Batch
from .gate import Send
from .loop import as_message
from .records import Header

if TYPE_CHECKING:
    from .server import Server

Result = TypeVar("Result")
DECODE_ASIDE_PAST = 1 << 16  # bytes


class Exchange:
    """One request, until it is answered. Each operation is the method of its name."""

    def __init__(self, server: "Server", send: Send) -> None:
        self._server, self._send = server, send
        self._active, self._archive = server.lifecycle.active, server.archive

    def begin(self, frame: bytes) -> None:
        if len(frame) > DECODE_ASIDE_PAST:
            self._aside(partial(messages.decode_request, frame), self._serve)
            return
        try:
            self._serve(messages.decode_request(frame))
        except Exception as error:
            self.refuse(as_message(error))

    def refuse(self, error: SimschedError) -> None:
        self._send(encode_error(error))

    def hello(self, request: messages.Hello) -> None:
        self._answer(to_json(self._server.about()))

    def stop(self, request: messages.Stop) -> None:
        self._answer(to_json(self._server.about()))
        self._server.stop(for_good=True)

    def submit(self, request: messages.Submit) -> None:
        server = self._server

        def store(admitted: Admitted) -> None:
            if (known := server.store.batch_with(request.token)) is None:  # a repeat may have overtaken it
                header, scenario, jobs, documents, rows = admitted
                header.counts = {"queued": len(jobs)}
                server.store.add_batch(request.token, header, documents, rows)
                server.lifecycle.advance(Batch(server.store, header, scenario, request.context, jobs, None))
                known = header.id
            self._once_stored(partial(self._status, known))

        if known := server.store.batch_with(request.token):
            self._once_stored(partial(self._status, known))
            return
        if not request.simulate:
            server.lifecycle.dispatch.prepare()
        self._aside(partial(admit, request, server.lifecycle.dispatch.layout, server.throttle), store)

    def list_(self, request: messages.List) -> None:
        def answer(headers: list[Header]) -> None:
            self._answer(to_json([self._server.summary(header.id, header) for header in headers]))

        self._aside(partial(self._archive.latest, request.finished), answer)

    def status(self, request: messages.Status) -> None:
        self._status(batch_number(request.batch))

    def scenario(self, request: messages.Scenario) -> None:
        self._aside(partial(self._archive.public_scenario, batch_number(request.batch)), self._answer)

    def logs(self, request: messages.Logs) -> None:
        self._aside(partial(self._archive.log_chunk, request), self._answer)

    def wait(self, request: messages.Wait) -> None:
        number = batch_number(request.batch)
        if self._server.summary(number)["finished"] is None:
            self._server.await_finish(number, request.timeout, self)
        else:
            self.summarise(number)

    def summarise(self, batch: int) -> None:
        try:
            self._answer(to_json(self._server.summary(batch)))
        except SimschedError as error:
            self.refuse(error)

    def cancel(self, request: messages.Cancel) -> None:
        number = batch_number(request.batch)
        if batch := self._active.get(number):
            self._server.lifecycle.cancel(batch, request.job)
        self._once_stored(partial(self._status, number))

    def pause(self, request: messages.Pause | messages.Resume) -> None:
        number = batch_number(request.batch)
        if (batch := self._active.get(number)) is None:
            raise InputError(f"batch {number} has finished ({self._archive.header(number).state})")
        if batch.header.simulate:
            raise InputError(f"batch {number} is simulated, and has no jobs to pause")
        batch.header.paused = isinstance(request, messages.Pause)
        batch.save()
        self._server.lifecycle.dispatch.follow_pause(batch)
        self._once_stored(partial(self._status, number))

    resume = pause

    def retry(self, request: messages.Retry) -> None:
        number, lifecycle = batch_number(request.batch), self._server.lifecycle

        def requeue(batch: Batch) -> None:
            if batch.header.retry_token != request.token:
                lifecycle.retry(batch, request.cancelled)
                batch.header.retry_token = request.token
            self._once_stored(partial(self._status, number))

        def loaded(batch: Batch) -> None:
            if number in self._active or self._archive.header(number).finished != batch.header.finished:
                self.retry(request)
            else:
                requeue(batch)

        if self._server.problem:
            raise SimschedError(self._server.problem)
        if (batch := self._active.get(number)) is None:
            self._aside(lambda: lifecycle.load(self._archive.header(number)), loaded)
        elif batch.closing:
            self._server.loop.after(self, 0.05, lambda: self._aside(lambda: request, self.retry))
        else:
            requeue(batch)

    def clean(self, request: messages.Clean) -> None:
        def choose() -> list[Header]:
            if request.batches:
                return [self._archive.header(batch_number(name)) for name in dict.fromkeys(request.batches)]
            old = self._archive.finished_before(time.time() - request.older_than)
            return [header for header in old if not request.keep_failed or header.state != "failed"]

        def delete(headers: list[Header]) -> None:
            if busy := next((header for header in headers if self._is_unfinished(header)), None):
                raise InputError(f"batch {busy.id} has not finished; `simsched cancel {busy.id}` ends it")
            self._aside(partial(remove_logs, [header.id for header in headers]), forget)

        def remove_logs(
            numbers: list[int],
        ) -> list[int]:  # before the rows, since on a full disk this makes room for that
            for number in numbers:
                shutil.rmtree(self._server.folder.logs / str(number), ignore_errors=True)
            return numbers

        def forget(numbers: list[int]) -> None:
            self._server.store.delete(gone := [number for number in numbers if number not in self._active])
            self._answer(to_json([str(number) for number in gone]))

        self._aside(choose, delete)

    def _is_unfinished(self, header: Header) -> bool:
        return header.finished is None or header.id in self._active

    def _serve(self, request: messages.Request) -> None:
        name = str(request.__struct_config__.tag)
        getattr(self, "list_" if name == "list" else name)(request)

    def _status(self, batch: int) -> None:
        live = self._server.summary(batch) if batch in self._active or self._server.problem else None
        self._aside(partial(self._archive.status, batch, live), self._answer)

    def _answer(self, result: str) -> None:
        self._send(encode_result(result))

    def _aside(self, work: Callable[[], Result], then: Callable[[Result], None]) -> None:
        self._server.loop.aside(work, then, self.refuse)

    def _once_stored(self, then: Callable[[], None]) -> None:
        self._server.once_stored.append((then, self.refuse))
