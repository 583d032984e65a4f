"""docs/reference.md is made from the docstrings. To renew it:

python tests/release/test_reference.py
"""

import inspect
import re
from functools import cached_property
from pathlib import Path

import rissim
from rissim.cosim import gym, pettingzoo
from rissim.solvers import paper

PAGE = Path(__file__).parents[2] / "docs/reference.md"
HEAD = """# Python reference

Every public name, with the docstring that `help()` shows. To see them at work, start with the
[tutorial](tutorial.md). Anything not listed here is internal, and may change.
"""
GROUPS = {
    "Runs and studies": "simulate load_scenario Scenario Result load_result compare sweep Study "
    "load_study Simulation SlotReport",
    "Planning": "rank Ranking place break_even BreakEven",
    "Controllers": "Controller Context Observation Decision Composed check_controller",
    "Pilots": "Sounder lmmse",
    "Networks": "coverage NetworkState",
    "One slot": "Problem solve evaluate Outcome Channels Relay",
    "Errors": "InputError ControllerError ScenarioWarning",
}
BUILT_BY_USERS = ("Channels", "Composed", "Decision", "Relay", "Simulation", "RisControlEnv")
SECTIONS = {
    **{title: (rissim, names.split()) for title, names in GROUPS.items()},
    "Analysis": (rissim.analysis, rissim.analysis.__all__),
    "The paper's algorithms": (paper, paper.__all__),
    "Gymnasium": (gym, ["RisControlEnv"]),
    "PettingZoo": (pettingzoo, ["parallel_env"]),
}


def call(function):
    """Its parameters, without annotations."""
    signature = inspect.signature(function)
    bare = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    bare = [one for one in bare if one.name != "self"]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def prose(thing):
    """Google's sections as lists."""
    text, lines, listing = inspect.cleandoc(thing.__doc__ or ""), [], False
    assert text, f"{thing} has no docstring"
    for line in text.splitlines():
        if re.fullmatch(r"(Args|Attributes|Raises|Returns):", line):
            line, listing = f"*{line}*\n", True
        elif listing and line.startswith(" "):
            line = re.sub(r"^ {4}([\w*, ]+):", r"- `\1`:", re.sub(r"^ {8}", "  ", line))
            line = line.removeprefix("    ")
        else:
            listing = False
        lines.append(line)
    return re.sub(r"docs/(\w+\.md)", r"[\1](\1)", "\n".join(lines))


def members(owner):
    for name, member in vars(owner).items():
        # An override with no docstring of its own would show its parent's, maybe a library's.
        inherits = hasattr(owner.__base__, name) and not member.__doc__
        if not (name.startswith(("_", "model_")) or inherits):
            if isinstance(member, property | cached_property):
                yield f"**`.{name}`** {prose(member)}"
            elif inspect.isroutine(member):
                method = getattr(owner, name)
                yield f"**`.{name}{call(method)}`**\n\n{prose(method)}"


def page():
    contents = (
        f"[{title}](#{title.lower().replace(' ', '-')})".replace("r's-", "rs-")
        for title in SECTIONS
    )
    parts = [HEAD, " | ".join(contents)]
    for title, (module, names) in SECTIONS.items():
        parts.append(f"## {title}")
        for name in names:
            thing = getattr(module, name)
            parts.append(f"### `{module.__name__}.{name}`")
            if inspect.isfunction(thing) or name in BUILT_BY_USERS:
                parts.append(f"`{name}{call(thing)}`")
            parts += [prose(thing), *(members(thing) if inspect.isclass(thing) else ())]
    return "\n\n".join(part.strip() for part in parts) + "\n"


def test_the_page_is_the_docstrings():
    assert PAGE.read_text("utf-8") == page()


def test_no_public_name_is_left_out():
    assert set(" ".join(GROUPS.values()).split()) == set(rissim.__all__) - {
        "__version__",
        "analysis",
    }


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
