"""Follows each page from top to bottom, with every run shortened.

A block that starts with a comment naming a file is saved as that file. `python` blocks run, `toml`
blocks load, and the `rissim` lines of `sh` blocks run. To renew the table of scenario keys:

    python tests/release/test_docs.py
"""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import tomli_w
from typer.testing import CliRunner

import rissim
from rissim.cli.app import app
from rissim.control.pipeline import COMMON_PARAMETERS
from rissim.control.surfaces.hysteresis import HysteresisParameters
from rissim.control.training.trainer import TrainingParameters
from rissim.results.schema import SCHEMAS
from rissim.scenario.messages import all_keys

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SHORTER = {name: ["--set=time.duration_s=0.1"] for name in ("run", "compare", "sweep")}
SHORTER["place"] = ["--seeds=2", "--duration-s=0.02", "--jobs=1"]
SHORTER["break-even"] = ["--seeds=2", "--set=time.duration_s=0.02", "--jobs=1"]
SHORTER["rank"] = ["--seeds=2", "--set=time.duration_s=0.1", "--jobs=1"]
SHORTER["paper"] = ["--effort=0.01", "--starts=2", "--jobs=1"]
KEYS = "## Keys\n"


def run_command(line):
    line = re.sub(r"--seeds \d\d+", "--seeds 5", re.sub(r"--jobs \S+", "--jobs 1", line))
    words = shlex.split(line, comments=True)
    # Clusters and the ray tracer have tests of their own.
    if words[:1] == ["rissim"] and not {"--scheduler", "trace"} & set(words):
        done = CliRunner().invoke(
            app, words[1:] + SHORTER.get(words[1], []), catch_exceptions=False
        )
        assert done.exit_code == 0, f"{line}\n{done.output}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_the_links_lead_somewhere(page):
    shutil.copytree(ROOT / "scenarios", "scenarios")
    for path in ROOT.glob("rissim/scenario/builtin/munich-city*"):
        if path.suffix != ".toml":
            shutil.copy(path, ".")
    text, names = page.read_text("utf-8"), {}
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if named := re.match(r"# (\S+\.(py|toml))\n", block):
            Path(named[1]).write_text(block)
        elif language == "python":
            exec(compile(block, page.name, "exec"), names)
        elif language == "toml":
            Path("block.toml").write_text(block)
            rissim.load_scenario("block.toml")
        elif language == "sh":
            for line in block.replace("\\\n", " ").splitlines():
                run_command(line)
    plt.close("all")
    for target, anchor in re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]*)#?([^)"]*)', text):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), anchor


def key_table():
    rows = ["", "| key | default | range | meaning |", "|---|---|---|---|"]
    for key, field in all_keys():
        limits = {
            kind: getattr(one, kind)
            for one in field.metadata
            for kind in ("gt", "ge", "le")
            if hasattr(one, kind)
        }
        span = " to ".join(f"{limit:g}" for limit in limits.values())
        choices = re.findall(r"'([\w-]+)'", "".join(re.findall(r"Literal\[.*?]", repr(field))))
        span = ", ".join(choices) if isinstance(field.default, str) and len(choices) > 1 else span
        span = f"above {span}" if "gt" in limits else f"from {span}" if len(limits) == 1 else span
        default = "{}" if field.default == {} else tomli_w.dumps({"v": field.default})[4:]
        default = f"{field.default:g}" if type(field.default) is float else default
        default = re.sub(r"\s+", "", default).replace(",]", "]")
        rows.append(f"| `{key}` | `{default}` | {span} | {field.description} |")
    return "\n".join(rows) + "\n"


def parameter_table():
    rows = ["| parameter | of the | default | meaning |", "|---|---|---|---|"]
    for policy in (*COMMON_PARAMETERS, HysteresisParameters, TrainingParameters):
        owner = policy.__name__.removesuffix("Parameters").lower().replace("dtx", "sleep policy")
        for name, field in policy.model_fields.items():
            rows.append(f"| `{name}` | {owner} | {field.default:g} | {field.description} |")
    return "\n".join(rows) + "\n"


def test_every_parameter_of_a_policy_is_listed():
    assert parameter_table() in (ROOT / "docs/controllers.md").read_text("utf-8")


def test_the_scenario_reference_is_the_schemas():
    assert (ROOT / "docs/scenarios.md").read_text("utf-8").split(KEYS)[1] == key_table()


def test_every_column_and_summary_value_is_explained():
    text = (ROOT / "docs/results.md").read_text("utf-8")
    summary = rissim.load_result(Path(__file__).with_name("format-1") / "run").summary()
    names = {*summary, *(name for schema in SCHEMAS.values() for name in schema.names)}
    assert not {name for name in names if f"`{name}`" not in text}


if __name__ == "__main__":
    page = ROOT / "docs/scenarios.md"
    page.write_text(page.read_text("utf-8").split(KEYS)[0] + KEYS + key_table(), "utf-8")
    page = ROOT / "docs/controllers.md"
    table = re.compile(r"^\| parameter .*?\n(?=\n)", re.MULTILINE | re.DOTALL)
    page.write_text(table.sub(parameter_table(), page.read_text("utf-8")), "utf-8")
