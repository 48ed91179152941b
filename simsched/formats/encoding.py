"""Bytes to text."""

from simsched.model import InputError


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    try:
        return data.decode(encoding or "utf-8-sig")
    except UnicodeError as error:
        raise InputError(f"{name}: {error}") from None
