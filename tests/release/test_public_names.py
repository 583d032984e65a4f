"""Programs rely on every line of public_names.txt. Add lines; never change or remove one.

python tests/release/test_public_names.py > tests/release/public_names.txt
"""

import inspect
import pkgutil
import re
from pathlib import Path

import typer.main

import rissim
from rissim.cli.app import app
from rissim.control.registry import BUILT_IN
from rissim.cosim.gym import RisControlEnv
from rissim.cosim.pettingzoo import parallel_env
from rissim.results.schema import SCHEMAS
from rissim.scenario.messages import all_keys
from rissim.solvers import paper

BUILT_BY_USERS = ("Channels", "Composed", "Decision", "Relay", "Simulation")
PINNED = Path(__file__).with_name("public_names.txt")


def parameters(name, function):
    """A line a parameter, so that adding one changes no line."""
    yield name
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        if one.name != "self":
            default = "" if one.default is one.empty else f"={one.default!r}"
            where = "keyword" if one.kind is one.KEYWORD_ONLY else one.kind.name.lower()
            where = place if one.kind is one.POSITIONAL_OR_KEYWORD else where
            yield f"{name}({one.name}{default}) {where}"


def members(name, thing):
    if not inspect.isclass(thing):
        yield from parameters(name, thing) if callable(thing) else [name]
        return
    built_by_users = name.split(".")[-1] in BUILT_BY_USERS
    yield from parameters(name, thing) if built_by_users else [name]
    for owner in (owner for owner in thing.__mro__ if owner.__module__.startswith("rissim")):
        for member in {*vars(owner), *inspect.get_annotations(owner)}:
            if not member.startswith(("_", "model_")):
                found = getattr(thing, member, None)
                is_method = inspect.isfunction(found) or inspect.ismethod(found)
                full = f"{name}.{member}"
                yield from parameters(full, found) if is_method else [full]


def public_names():
    for module in (rissim, rissim.analysis, paper):
        for name in module.__all__:
            yield from members(f"{module.__name__}.{name}", getattr(module, name))
    yield from parameters("gym", RisControlEnv)
    yield from parameters("pettingzoo", parallel_env)
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"command {name} {one.opts[0]}" for one in command.params)
        yield f"command {name}"
    yield from (f"controller {name}" for name in BUILT_IN)
    yield from (f"key {key} = {field.default!r}" for key, field in all_keys())
    for table, schema in SCHEMAS.items():
        yield from (f"column {table}.{field.name} {field.type}" for field in schema)
    run = rissim.simulate(rissim.load_scenario(overrides={"time.duration_s": 0.01}))
    study = rissim.sweep(run.scenario, {"ris.count": [1]}, 1)
    yield from (f"summary {key}" for key in run.summary())
    for name, made in (("Result", run), ("Study", study)):
        yield from (f"rissim.{name}.{key}" for key in vars(made) if not key.startswith("_"))


def test_the_public_names_are_the_pinned_ones():
    pinned = set(PINNED.read_text().splitlines())
    found = set(public_names())
    assert not pinned - found, "a released name has changed"
    assert not found - pinned, "pin the new names"


def test_each_public_docstring_names_every_argument():
    unexplained = []
    for path, argument in re.findall(r"^(rissim[\w.]+)\((\w+)", PINNED.read_text(), re.MULTILINE):
        thing = pkgutil.resolve_name(path)
        if not re.search(rf"\b{argument}\b", inspect.getdoc(thing) or ""):
            unexplained.append(f"{path}({argument})")
    assert not unexplained, " ".join(unexplained)


if __name__ == "__main__":
    print(*sorted(set(public_names())), sep="\n")
