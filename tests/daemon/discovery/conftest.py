import pytest


@pytest.fixture
def jobs(tmp_path):
    (folder := tmp_path / "cgroup/cpuset/slurm").mkdir(parents=True)
    return folder
