import pytest

from boostd.daemon.config.file import inspect_config, load_config
from boostd.errors import InputError

APP = '[[apps]]\nname = "café"\nzones = ["package-0"]\nprogress = { file = "done.txt" }\n'


def load(tmp_path, text):
    (tmp_path / "boostd.toml").write_text(text)
    return load_config(tmp_path / "boostd.toml")


def test_only_apps_are_required_and_paths_start_at_the_file(tmp_path):
    config = load(tmp_path, APP)
    assert config.apps[0].progress.file == tmp_path / "done.txt"
    power, allocation = config.power, config.allocation
    assert (power.backend, power.base_watts, power.boost_watts, power.boosts) == ("rapl", 30, 130, 2)
    assert (allocation.rule, allocation.round_seconds, allocation.utility) == ("linear-greedy", 5, "work")
    assert (config.server.listen, config.fleet) == ("127.0.0.1:8130", None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_config_from_windows_reads_like_a_clean_one(tmp_path, encoding):
    clean = load(tmp_path, APP)
    (tmp_path / "boostd.toml").write_bytes(APP.replace("\n", "\r\n").encode(encoding))
    assert load_config(tmp_path / "boostd.toml") == clean


@pytest.mark.parametrize(
    "text, words",
    [
        ("", "apps: there are none"),
        ("[power\n", "not valid TOML.*line 1"),
        (APP.replace('"café"', "\u201ccafé\u201d"), "curly quotes"),
        (f"{APP}[power]\nboost_wats = 1", "power.boost_wats: unknown key. Did you mean boost_watts"),
        (f"{APP}[power]\nbase_watts = 130", "boost_watts must be above base_watts"),
        (f"{APP}[power]\nboost_watts = 4096", "power.boost_watts: .*4000"),
        (f"{APP}[power]\nbase_watts = nan", "power.base_watts: .*finite"),
        (f"{APP}[power]\nboosts = true", "power.boosts: .*integer"),
        (f"{APP}[allocation]\nround_seconds = 0.01", "round_seconds: .*0.05"),
        (f'{APP}[allocation]\nrule = "best"', "choose one of .*linear-greedy"),
        (f'{APP}[server]\nlisten = "8130"', "server.listen: give an address and a port"),
        (f'{APP}[fleet]\nuser = "me"', "user and password_file together"),
        (APP.replace("package-0", "intel-rapl:0"), "not its folder"),
        (APP.replace("café", "a/b"), "cannot hold"),
        (APP.replace("café", "x" * 65), "1 to 64 characters"),
        (APP.replace(" }", ", push = true }"), "exactly one of"),
        (
            APP.replace("file", "prometheus").replace("done.txt", "http://127.0.0.1"),
            "needs the counter's name",
        ),
        (APP + APP.replace("café", "tea"), 'package-0: both "café" and "tea" own it'),
        (APP + APP.replace("package-0", "package-1"), "two applications have this name"),
        ("apps = 3", "apps: .*list"),
        ("# " + "x" * 2**20, "limit"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_fault_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, text)


def test_every_fault_is_found_at_once_and_no_password_is_quoted(tmp_path):
    broken = '[[apps]]\nname = "b"\nzones = ["package-0"]\nweight = -1\nprogress.spark = "ftp://u:SECRET@x"\n'
    (tmp_path / "boostd.toml").write_text(f"colour = 1\n{APP}{broken}[power]\nboosts = -1\n")
    faults = inspect_config(tmp_path / "boostd.toml")[1]
    subjects = {"colour", "power.boosts", 'app "b", weight', 'app "b", progress.spark', "package-0"}
    assert {fault.subject for fault in faults} == subjects
    assert "SECRET" not in str(faults)


def test_the_environment_can_name_the_host_but_the_config_wins(tmp_path, monkeypatch):
    monkeypatch.setenv("BOOSTD_HOST_NAME", "node-7")
    assert load(tmp_path, APP).host_name == load(tmp_path, f"{APP}[fleet]").host_name == "node-7"
    assert load(tmp_path, f'{APP}[fleet]\nhost = "a"').host_name == "a"
    monkeypatch.setenv("BOOSTD_HOST_NAME", "a/b")
    with pytest.raises(InputError, match=r"Set fleet\.host"):
        load(tmp_path, f"{APP}[fleet]")
