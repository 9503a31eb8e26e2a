"""What release 1.0 offered is still there. Additions pass, unless a caller has to use them."""

import json
from pathlib import Path

import pytest

import otmodel
from tests.release import interface

PINNED = json.loads((Path(__file__).parent / "1.0" / "interface.json").read_text())

# The default of these may change, as long as there is one.
OPEN_DEFAULTS = ("prove",)


def breaks(old, new):
    """The parameters for which a call of the `old` signature would fail or change its meaning."""
    rows = (parameter.split(" ", 2) for parameter in new)
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(rows)}
    broken = []
    for place, (name, kind, default) in enumerate(parameter.split(" ", 2) for parameter in old):
        new_place, new_kind, new_default = now.pop(name, (None, None, None))
        is_open = default == "optional" or name in OPEN_DEFAULTS
        same_default = default in ("required", new_default) or (
            is_open and new_default != "required"
        )
        same_place = new_place == place or not kind.startswith("POSITIONAL")
        if not (new_kind == kind and same_place and same_default):
            broken.append(name)
    return broken + [name for name, (_, _, default) in now.items() if default == "required"]


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda a, b=1, new=0, *, more=0, c=2: 0, []),
        (lambda a, b=1: 0, ["c"]),
        (lambda a, b=1, *, d=2: 0, ["c"]),
        (lambda a, new=0, b=1, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, b=5, *, c=2: 0, ["b"]),
        (lambda a, b=1, *, c=2, new: 0, ["new"]),
    ],
)
def test_the_comparison_tells_additions_from_breaks(changed, broken):
    old = interface.parameters(lambda a, b=1, *, c=2: 0)
    assert breaks(old, interface.parameters(changed)) == broken


@pytest.fixture(scope="module")
def objects():
    return interface.objects()


@pytest.mark.parametrize("name", PINNED["signatures"])
def test_names_and_parameters(name):
    assert name in otmodel.__all__
    assert breaks(PINNED["signatures"][name], interface.signature_of(name)) == []


@pytest.mark.parametrize("name", PINNED["members"])
def test_attributes_and_methods(objects, name):
    now = interface.members(objects[name])
    assert PINNED["members"][name].keys() <= now.keys()
    for member, parameters in PINNED["members"][name].items():
        assert parameters is None or breaks(parameters, now[member]) == [], member


@pytest.mark.parametrize("name", PINNED["columns"])
def test_columns_of_tables(objects, name):
    assert set(PINNED["columns"][name]) <= set(objects[name].table.columns)


@pytest.mark.parametrize("formulation", PINNED["components"])
def test_components_of_a_built_model(formulation):
    assert set(PINNED["components"][formulation]) <= set(interface.components(formulation))


@pytest.mark.parametrize("command", PINNED["flags"])
def test_commands_and_flags(command):
    old, now = PINNED["flags"][command], interface.flags(command)
    assert old.keys() <= now.keys()
    assert all(old.get(flag) for flag, is_required in now.items() if is_required)


@pytest.mark.parametrize("kind", PINNED["names"])
def test_listed_names(kind):
    assert set(PINNED["names"][kind]) <= set(interface.listed(kind))


def test_errors_keep_their_base_classes():
    assert issubclass(otmodel.InputError, ValueError)
    assert issubclass(otmodel.InputWarning, UserWarning)
