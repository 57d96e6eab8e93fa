import json
import re
import tarfile

import pytest

from tests.compatibility.carried_on import STORED, WRITTEN_IN


@pytest.fixture(scope="session")
def unpack(tmp_path_factory):
    """A fresh copy of what a release left, and what it had shown of that. Its history may now grow."""

    def unpacked(release, name):
        folder = tmp_path_factory.mktemp("release").resolve() / name
        with tarfile.open(STORED / release / f"{name}.tar.xz") as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(folder)
        for file in folder.rglob("original-limits*.json"):
            file.write_text(file.read_text().replace(WRITTEN_IN, str(folder.parent)))
        for config in folder.rglob("boostd.toml"):
            config.write_text(re.sub(r"history_rounds = \d+", "history_rounds = 10000", config.read_text()))
        return folder, json.loads((folder / "answers.json").read_text())

    return unpacked
