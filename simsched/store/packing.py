"""Documents as the store takes them. They are compressed, since the daemon answers nobody while it commits one."""

import zlib
from collections.abc import Iterable
from typing import NewType

PackedJson = NewType("PackedJson", bytes)


def pack(parts: Iterable[bytes]) -> PackedJson:
    """Compress JSON that comes in parts, without ever holding all of it."""
    compressor = zlib.compressobj(zlib.Z_BEST_SPEED)
    return PackedJson(b"".join([*map(compressor.compress, parts), compressor.flush()]))


def unpack(body: str | bytes) -> str:
    """The JSON of a stored document. One that was stored as text is not compressed."""
    return body if isinstance(body, str) else zlib.decompress(body).decode()
