"""Every public name, parameter and flag of a release is still there, with its place and its default.

The records in tests/released were made from the released code with the two functions below.
"""

import inspect
import json
from dataclasses import fields, is_dataclass
from functools import reduce
from pathlib import Path

import pytest
from typer.main import get_command

import fermiscope as fs
from fermiscope.cli.commands import app

RECORDS = [json.loads(path.read_text()) for path in (Path(__file__).parent / "released").glob("interface-*.json")]


def parameters_of(function):
    """The name, kind and default of each parameter. The default is None if the parameter is required."""
    return [
        [parameter.name, parameter.kind.name, None if parameter.default is parameter.empty else repr(parameter.default)]
        for parameter in inspect.signature(function).parameters.values()
    ]


def command_line():
    """For each command, its flags and arguments, and whether each is required or takes a value."""

    def described(command):
        return {
            spelling: {"required": parameter.required, "is_flag": getattr(parameter, "is_flag", False)}
            for parameter in command.params
            for spelling in parameter.opts
        }

    group = get_command(app)
    return {"": described(group)} | {name: described(command) for name, command in group.commands.items()}


def recorded(part):
    return [pytest.param(name, entry, id=name) for record in RECORDS for name, entry in record[part].items()]


def test_released_names_are_still_public():
    assert {name for record in RECORDS for name in record.get("names", ())} <= set(fs.__all__)


@pytest.mark.parametrize(("name", "released"), recorded("functions"))
def test_released_calls_still_bind(name, released):
    current = parameters_of(reduce(getattr, name.split("."), fs))
    took_any_keyword = any(kind == "VAR_KEYWORD" for _, kind, _ in released)
    if not took_any_keyword and any(kind == "VAR_KEYWORD" for _, kind, _ in current):
        current = [parameter for parameter in current if parameter[1] != "VAR_KEYWORD"]
        taken = {parameter[0] for parameter in current}
        current += [parameter for parameter in parameters_of(fs.plan)[1:] if parameter[0] not in taken]
    positional = [parameter for parameter in released if "POSITIONAL" in parameter[1]]
    assert current[: len(positional)] == positional
    assert [parameter for parameter in released if parameter not in current] == []
    assert all(parameter[2] is not None for parameter in current if parameter not in released)


@pytest.mark.parametrize(("name", "released"), recorded("members"))
def test_released_classes_keep_their_members(name, released):
    kind = getattr(fs, name)
    current = {*dir(kind), *(field.name for field in fields(kind))} if is_dataclass(kind) else set(dir(kind))
    assert inspect.isclass(kind)
    assert set(released) <= current


@pytest.mark.parametrize(("name", "released"), recorded("commands"))
def test_released_commands_keep_their_flags(name, released):
    current = command_line()[name]
    assert {spelling: current.get(spelling) for spelling in released} == released
    assert not any(current[spelling]["required"] for spelling in current.keys() - released.keys())
