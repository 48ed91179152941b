"""JSON, several times as fast as the standard library's, for what is written or read once for each job.

Only the standard library takes the lone surrogates that stand for bytes outside UTF-8, so it does the rest.
"""

import json
from operator import methodcaller
from typing import Any

import msgspec

_plain_number = methodcaller("item")  # of one of NumPy's
_ENCODER = msgspec.json.Encoder(enc_hook=_plain_number)


def quick_json(value: object) -> bytes:
    try:
        return _ENCODER.encode(value)
    except UnicodeEncodeError:
        return json.dumps(msgspec.to_builtins(value, enc_hook=_plain_number), separators=(",", ":")).encode()


def from_json(text: str | bytes) -> Any:
    try:
        return msgspec.json.decode(text)
    except msgspec.DecodeError:
        return json.loads(text)
