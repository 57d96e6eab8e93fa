import json

import pytest

PROFILE = "app,tasks,base_seconds,boost_seconds\n[b]fast$,80,4,1\nflat,50,5,5\nmid$\\x$,60,3,1\n"


@pytest.fixture
def simulate(boostd, tmp_path):
    (tmp_path / "apps.csv").write_text(PROFILE)
    return lambda *arguments: boostd("simulate", *arguments, cwd=tmp_path)


def test_the_json_holds_choices_speedups_and_score(simulate):
    result = simulate("apps.csv", "--rule", "round-robin", "--rounds", 3, "--boosts", 1, "--json")
    body = json.loads(result.stdout)
    assert body["choices"] == [["[b]fast$"], ["flat"], ["mid$\\x$"]]
    assert body["speedups"] == pytest.approx({"[b]fast$": 2, "flat": 1, "mid$\\x$": 5 / 3})
    assert body["score"] == pytest.approx((10 / 3) ** (1 / 3))
    assert body["worst_off"] == "flat" and body["share"] == 0


def test_without_a_rule_they_are_compared_and_plotted(simulate, tmp_path):
    result = simulate("apps.csv", "--rounds", 30, "--boosts", 1, "--plot", "who.png")
    assert result.returncode == 0
    for words in ("Simulated", "linear-greedy", "round-robin", "utilitarian", "worst-off", "flat"):
        assert words in result.stdout
    assert (tmp_path / "who.png").read_bytes().startswith(b"\x89PNG")


def test_one_rule_shows_its_estimates_with_names_as_text(simulate):
    output = simulate("apps.csv", "--rule", "greedy", "--rounds", 30, "--boosts", 1, "--informed").stdout
    assert "4.00 (" in next(line for line in output.splitlines() if "[b]fast$" in line)


def test_without_a_file_the_bundled_profiles_are_used_and_labelled(simulate):
    result = simulate("--rule", "linear-greedy", "--rounds", 5, "--json")
    assert len(json.loads(result.stdout)["speedups"]) == 12 and "not RAPL" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("missing.csv", "missing.csv"),
        ("apps.csv --rule best", "linear-greedy"),
        ("apps.csv --rounds 999999999", "Give from 1 to"),
        ("apps.csv --round-seconds nan", "seconds"),
        ("apps.csv --plot who.txt", ".png"),
        ("apps.csv --generate steady", "Give one of them"),
    ],
)
def test_bad_input_is_named(simulate, arguments, words):
    result = simulate(*arguments.split())
    assert result.returncode == 2 and words in result.stderr and not result.stdout
