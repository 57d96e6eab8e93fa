"""What was written against a release still imports, calls and starts."""

import json
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

from tests.compatibility import surface
from tests.compatibility.carried_on import RELEASES, STORED

GONE = {
    line
    for line in Path(__file__).with_name("gone.txt").read_text().splitlines()
    if line and not line.startswith("#")
}

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture(scope="module", params=RELEASES)
def release(request):
    return json.loads((STORED / request.param / "surface.json").read_text())


def find(reference):
    path, _, name = reference.partition(":")
    return reduce(getattr, filter(None, name.split(".")), import_module(path))


def exists(reference):
    try:
        find(reference)
    except (ImportError, AttributeError):
        return False
    return True


def calls_still_bind(released, today):
    """Every call that fitted the parameters `released` fits `today`, and means the same."""
    old, new = released.split(), today.split()
    bare_old, bare_new = ([word.strip("/:=") for word in words] for words in (old, new))
    now = dict(zip(bare_new, new, strict=True))
    for place, (name, word) in enumerate(zip(bare_old, old, strict=True)):
        if name not in now or (word.endswith("=") and not now[name].endswith("=")):
            return False
        if now[name].startswith("/") and not word.startswith("/"):
            return False
        by_position = not word.startswith((":", "**"))
        if by_position and (bare_new.index(name) != place or now[name].startswith(":")):
            return False
    return all(
        word.endswith("=") or word.startswith("*") for name, word in now.items() if name not in bare_old
    )


def test_every_module_imports_with_its_names_or_is_listed_as_gone(release):
    missing = []
    for path, names in release["modules"].items():
        if path not in GONE:
            references = [f"{path}:{name}" for name in names.split()] if exists(path) else [path]
            missing += [one for one in references if one not in GONE and not exists(one)]
    assert missing == [], "add each to boostd/moved_names.py, or else to gone.txt"


def test_nothing_public_is_listed_as_gone(release):
    assert release["exports"].keys() == set(surface.PUBLIC)
    for path, names in release["exports"].items():
        public = {path, *(f"{path}:{name}" for name in names.split())}
        assert not [one for one in GONE if one in public or one.rpartition(".")[0] in public - {path}]


def test_what_is_listed_as_gone_is_gone():
    assert sorted(filter(exists, GONE)) == []


def test_a_star_import_gives_every_public_name(release):
    missing = []
    for path, names in release["exports"].items():
        exec(f"from {path} import *", imported := {})
        missing += [f"{path}:{name}" for name in names.split() if name not in imported]
    assert missing == []


def test_public_classes_keep_their_members(release):
    missing = [
        f"{reference}.{name}"
        for reference, names in release["members"].items()
        for name in names.split()
        if name not in surface.members(cls := find(reference)) and not hasattr(cls, name)
    ]
    assert missing == []


def test_public_functions_take_the_same_calls(release):
    changed = {
        reference: f"({released}) became ({today})"
        for reference, released in release["signatures"].items()
        if not calls_still_bind(released, today := surface.parameters(find(reference)))
    }
    assert changed == {}


@pytest.mark.parametrize(
    ("today", "binds"),
    [
        ("a b= :c=", True),
        ("a= b= d= c= :e=", True),
        ("b= a :c=", False),
        ("a b :c=", False),
        ("a d= b= :c=", False),
        ("a :b= :c=", False),
        ("/a b= :c=", False),
        ("a b=", False),
        ("a b= :c= :d", False),
    ],
)
def test_only_optional_parameters_may_be_added(today, binds):
    assert calls_still_bind("a b= :c=", today) == binds


@pytest.mark.parametrize(
    ("section", "read"), [("commands", surface.commands), ("config", surface.config_keys)]
)
def test_every_flag_and_key_is_there_and_no_more_must_be_given(release, section, read):
    today = dict(read())
    for path, words in release[section].items():
        old, new = words.split(), today[path].split()
        missing = {word.rstrip("!") for word in old} - {word.rstrip("!") for word in new}
        newly_required = {word for word in new if word.endswith("!")} - set(old)
        assert (path, missing, newly_required) == (path, set(), set())
