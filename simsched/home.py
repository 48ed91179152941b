"""Where the product keeps its files."""

import os
import sys
from pathlib import Path


def home() -> Path:
    """The folder for the profile, history, socket, database and logs. It may not exist yet."""
    if chosen := os.environ.get("SIMSCHED_HOME"):
        return Path(chosen).expanduser().absolute()
    if sys.platform == "linux":  # as platformdirs has it, which takes as long to import as `simsched run` to start
        state = os.environ.get("XDG_STATE_HOME", "").strip() or "~/.local/state"
        return Path(os.path.expanduser(state), "simsched")  # noqa: PTH111 (Path's fails without a home)
    import platformdirs

    return platformdirs.user_state_path("simsched")


def private_home() -> Path:
    """The same folder, made if need be, and then readable by its user alone."""
    folder = home()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder
