"""The former names of `store`."""

import re

from simsched.cluster.batches.store import ClusterStore

BATCH_ID = re.compile(r"c[0-9]{1,18}")
Shelf = ClusterStore
