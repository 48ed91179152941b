import pytest


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    """Each test has an empty directory to submit from."""
    monkeypatch.chdir(tmp_path)
    return str(tmp_path.resolve())
