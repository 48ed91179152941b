"""What a predictor keeps of each job. A batch may have a million, so they are packed into bytes."""

from array import array
from collections import defaultdict
from functools import partial
from typing import Self

import msgspec

from simsched.estimation.commands.shape import GROUP_KEY_BYTES, Command, CommandShape, is_rigid_command
from simsched.estimation.parameters import TUNING
from simsched.estimation.prediction.shape_model import Evidence
from simsched.model import Job

MANY_SHAPES = 200


class JobFacts(msgspec.Struct, array_like=True, gc=False):
    """What a job states, and what its own runs say."""

    has_worked: bool  # some earlier run did not find its work done
    own_runs: Evidence | None
    seconds: float | None  # None if the job is `guessed`
    is_rigid_command: bool
    width: int
    spread: float
    cpu: float | None
    memory: float

    @classmethod
    def of(cls, job: Job, has_worked: bool, own_runs: Evidence | None) -> Self:
        shape = job.shape()
        seconds = None if job.guessed else shape.time
        rigid = is_rigid_command(job)
        # A whole 0 is packed into one byte, and 0.0 into nine.
        return cls(has_worked, own_runs, seconds, rigid, shape.width, job.spread or 0, job.cpu, job.memory or 0)


_Values = tuple[int | float | None, ...]  # a whole number stays one, since digests are made of its text
_Row = tuple[JobFacts, bytes, _Values, tuple[int | None, ...], _Values, tuple[bytes | None, ...]]
_decode = msgspec.msgpack.Decoder(_Row).decode


def packed(facts: JobFacts, command: Command) -> bytes:
    """A job's row. It lacks the shape and the directory, which many jobs have in common."""
    return msgspec.msgpack.encode((facts, *command[2:]))


class PackedRows:
    """A list of byte strings that takes 8 bytes for each, besides their content."""

    def __init__(self) -> None:
        self._content = bytearray()
        self._offsets = array("Q", [0])

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __getitem__(self, index: int) -> bytearray:
        return self._content[self._offsets[index] : self._offsets[index + 1]]

    def append(self, row: bytes) -> None:
        self._content += row
        self._offsets.append(len(self._content))


class DescribedJobs:
    """The facts and the command of each job, by position. It only grows, so another thread may read its rows."""

    def __init__(self) -> None:
        self.kinds = array("I")
        self.first_of_kind: dict[int, array[int]] = defaultdict(partial(array, "I"))  # positions
        self._rows = PackedRows()
        self._kind_numbers: dict[bytes, int] = {}
        self._shapes: list[tuple[CommandShape, str]] = []  # the distinct ones, each with its directory
        self._shape_numbers: dict[tuple[CommandShape, str], int] = {}
        self._shape_of_job = array("I")

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, position: int) -> tuple[JobFacts, Command]:
        shape, directory = self._shapes[self._shape_of_job[position]]
        row = self._rows[position]
        if not shape.keys[0]:
            shape = shape._replace(keys=(bytes(row[:GROUP_KEY_BYTES]), *shape.keys[1:]))
            del row[:GROUP_KEY_BYTES]
        facts, *columns = _decode(row)
        return facts, Command._make((shape, directory, *columns))

    def append(self, command: Command, row: bytes) -> None:
        shape = command.shape
        kind = self._kind_numbers.setdefault(shape.kind, len(self._kind_numbers))
        if len(self._shapes) >= MANY_SHAPES and shape.keys[0] != shape.kind:
            # Each job may have a plain word of its own, so the key of its words goes in its row.
            row = shape.keys[0] + row
            shape = shape._replace(keys=(b"", *shape.keys[1:]))
        self._shape_of_job.append(self._shape_numbers.setdefault((shape, command.directory), len(self._shapes)))
        if len(self._shapes) < len(self._shape_numbers):
            self._shapes.append((shape, command.directory))
        self._rows.append(row)
        self.kinds.append(kind)
        if len(self.first_of_kind[kind]) < TUNING.largest_kind:  # last, since a reader takes the row to exist
            self.first_of_kind[kind].append(len(self) - 1)
