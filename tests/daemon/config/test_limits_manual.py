import re
from pathlib import Path

from boostd.daemon.config.file import load_config

MANUAL = Path(__file__).parents[3] / "docs/operators/limits.md"


def test_the_manual_s_room_is_a_valid_config(tmp_path):
    room, meters = re.findall(r"```toml\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)
    (path := tmp_path / "boostd.toml").write_text(room)
    assert [limit.name for limit in load_config(path).limits] == ["feed", "rack1", "rack2", "rack3", "supply"]
    path.write_text(room.partition("[[limits]]")[0] + meters)
    assert all(limit.meter for limit in load_config(path).limits)
