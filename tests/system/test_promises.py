"""Whatever a release offered still stands. The promise about stored runs is in tests/store."""

import json
import pkgutil

import pytest
from support import ROOT
from system import interface

RELEASES = sorted((ROOT / "tests" / "fixtures" / "released").glob("*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def lost(then, now, path=""):
    """What a nested table had, and has no longer."""
    if not isinstance(then, dict):
        return [] if then == now or (then, now) == ("required", "optional") else [path]
    return [
        place
        for key, value in then.items()
        for place in (lost(value, now[key], f"{path}/{key}") if key in now else [f"{path}/{key}"])
    ]


def accepts_old_calls(then, now):
    positional = [name for name, kind, _ in then if kind != "KEYWORD_ONLY"]
    kinds, defaults = ({p[0]: p[index] for p in now} for index in (1, 2))
    return (
        [name for name, kind, _ in now if kind != "KEYWORD_ONLY"][: len(positional)] == positional
        and all(name in kinds and old in ("required", defaults[name]) for name, _, old in then)
        and {n for n, _, default in now if default == "required"} <= {n for n, _, _ in then}
    )


def test_the_checks_can_fail():
    assert RELEASES
    assert lost({"a": {"b": 1, "c": 2}}, {"a": {"b": 2, "d": 2}}) == ["/a/b", "/a/c"]
    x, y = (["x", "POSITIONAL_OR_KEYWORD", "required"], ["y", "POSITIONAL_OR_KEYWORD", "0"])
    assert accepts_old_calls([x], [x, y])
    for changed in ([y, x], [x], [x, [*y[:2], "1"]], [x, y, ["z", "KEYWORD_ONLY", "required"]]):
        assert not accepts_old_calls([x, y], changed)


def test_public_names_keep_their_import_paths(released):
    for name, module in released["modules"].items():
        value = pkgutil.resolve_name(name)
        if module.startswith("irshw"):
            assert pkgutil.resolve_name(f"{module}:{name.split('.')[-1]}") is value


def test_old_calls_still_bind(released):
    now = interface.names()["signatures"]
    then = released["signatures"]
    assert not [name for name in then if not accepts_old_calls(then[name], now[name])]


def test_flags_stay(released):
    assert not lost(released["flags"], interface.flags())


def test_rig_keys_stay_and_none_becomes_required(released):
    now = interface.rig_keys()
    assert not lost(released["rig keys"], now)
    for table, keys in released["rig keys"].items():
        required = {key for key, need in now[table].items() if need == "required"}
        assert {key for key in required if "." not in key} <= keys.keys()


@pytest.mark.usefixtures("quick_doctor", "blank_images")
def test_json_keys_exports_and_result_shapes_stay():
    now = interface.outputs()
    for release in RELEASES:
        assert not lost(json.loads(release.read_text())["outputs"], now), release.stem
