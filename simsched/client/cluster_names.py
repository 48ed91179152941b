"""Recognising the batches of a cluster, so that nothing else need load `simsched.cluster`."""

import re
from pathlib import Path

_BATCH_ID = r"c[0-9]{1,18}"
_PART_NAME = rf"(?s)part of ({_BATCH_ID}) .*\[(\S+) part [0-9]+\]"


def is_cluster_batch(batch: str) -> bool:
    return batch.startswith("c") and re.fullmatch(_BATCH_ID, batch) is not None


def cluster_batches_folder(home: Path) -> Path:
    """It exists once a batch has been submitted to a cluster from this home."""
    return home / "cluster" / "batches"


def parse_part_name(name: str) -> tuple[str, str] | None:
    """If a daemon's batch of this name is a part of a cluster's batch, the id and the key of that batch."""
    found = re.fullmatch(_PART_NAME, name) if name.startswith("part of ") else None
    return (found[1], found[2]) if found else None
