import pytest

from tests.support import gpus


@pytest.fixture
def nvml(tmp_path, monkeypatch):
    """The folder of the fake library's GPUs."""
    gpus.use_fake_library(root := tmp_path / "nvml", monkeypatch)
    (tmp_path / "sys").mkdir()
    yield root
    for file in root.rglob("hang*"):
        file.unlink()
