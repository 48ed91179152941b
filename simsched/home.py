"""Where the product keeps its files."""

import os
from pathlib import Path

import platformdirs


def home() -> Path:
    """The folder for the profile, history, socket, database and logs. It may not exist yet."""
    chosen = os.environ.get("SIMSCHED_HOME")
    return Path(chosen).expanduser().absolute() if chosen else platformdirs.user_state_path("simsched")


def private_home() -> Path:
    """The same folder, made if need be, and then readable by its user alone."""
    folder = home()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder
