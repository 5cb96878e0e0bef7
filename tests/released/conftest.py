import shutil

import pytest

from tests.released.probes import DATA


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Work in a copy of the release's files, whose configs name each other by relative paths."""
    monkeypatch.chdir(shutil.copytree(DATA, tmp_path / "released"))
