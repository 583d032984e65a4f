"""One HTML page that needs no network and no other file."""

import base64
import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from rissim.analysis.canvas import new_figure
from rissim.analysis.cells import per_cell
from rissim.analysis.departures import UNKNOWN_USER
from rissim.analysis.files import is_ftp
from rissim.analysis.links import has_block_errors, link_means
from rissim.analysis.notes import notes_figure, study_notes
from rissim.analysis.plots import (
    plot_overview,
    plot_rate_distribution,
    plot_throughput_distribution,
)
from rissim.analysis.redaction import (
    settings_without_folders,
    study_without_folders,
    without_folders,
)
from rissim.analysis.replay import replay
from rissim.analysis.run_tables import RunLike, StudyLike, as_either, destination
from rissim.analysis.study_figures import metrics_figure, series_figure, study_overview
from rissim.analysis.surfaces import per_surface
from rissim.analysis.users import per_user
from rissim.results.caveats import unjudged_outage
from rissim.results.folder import PathLike, replacing
from rissim.results.formatting import NO_VALUE, run_lines, study_note, study_tables
from rissim.results.outputs import check_writable
from rissim.results.result import Result
from rissim.results.study import Study
from rissim.results.study_statistics import baseline_key
from rissim.results.summary import note_statistics

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_USERS_LISTED = 100
_MOST_NOTES_DRAWN = 8


def report(source: RunLike | StudyLike, out: PathLike | None = None) -> Path:
    """Write one HTML page that needs no other file, and return its path.

    Args:
        source: A run or a study, or its folder.
        out: The file to write. Default: `report.html` in the source's folder.
    """
    found = as_either(source)
    path = destination(source, out, "report.html")
    check_writable([path])
    write_page(
        "report.html",
        path,
        settings=settings_without_folders(found.scenario),
        versions=found.versions,
        **(_about_run(found) if isinstance(found, Result) else _about_study(found)),
    )
    return path


def write_page(template: str, path: Path, **content: Any) -> None:
    import jinja2

    pages = jinja2.Environment(loader=jinja2.PackageLoader(__package__), autoescape=True)
    page = pages.get_template(template).render(**content)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        draft.write_text(page, "utf-8", errors="replace")


def _about_run(run: Result) -> dict[str, Any]:
    rates = new_figure(10, 3)
    users = per_user(run)
    surfaces = per_surface(run)
    plot_rate_distribution(run, rates.subplots())
    listed = users.head(_MOST_USERS_LISTED)
    by_surface = {
        "Surface": surfaces.index,
        "On (%)": (100 * surfaces.duty_cycle).round(1),
        "Energy (J)": (surfaces.energy_j + surfaces.energy_switch_j).round(2),
        "Toggles": surfaces.toggles,
    }
    by_user = {
        "User": [user if user != UNKNOWN_USER else "(unknown leavers)" for user in listed.index],
        "Present (s)": listed.present_s.round(2),
        "Mean rate (Mbit/s)": (listed.mean_rate_bps / 1e6).round(2),
        "Outage (%)": (100 * listed.outage_fraction).round(2),
    }
    if run.scenario.traffic.has_queues:
        by_user["Dropped (%)"] = (100 * listed.drop_fraction).round(2)
        by_user["Delay (ms)"] = (1e3 * listed.mean_delay_s).round(1)
    if has_block_errors(run):
        links = link_means(run, "user").reindex(listed.index)
        by_user |= {"Mean MCS": links.mcs.round(1), "Block errors (%)": (100 * links.bler).round(1)}
    cut = f" (the first {len(listed)} of {len(users)})" * (len(listed) < len(users))
    plots = {"Over time": plot_overview(run), "Users' rates": rates}
    if is_ftp(run):
        by_user["Files"] = listed.files
        by_user["Mean UPT (Mbit/s)"] = (listed.upt_mean_bps / 1e6).round(2)
        plots["Files' throughput"] = throughput = new_figure(10, 3)
        plot_throughput_distribution(run, throughput.subplots())
    tables = {"Surfaces": _table(by_surface), f"Users{cut}": _table(by_user)}
    if run.scenario.cell_count > 1:
        tables = {"Cells": _cell_table(run)} | {
            name: one for name, one in tables.items() if len(one)
        }
    if len(notes := note_statistics(run.batches("notes"))):
        plots["Notes over time"] = notes_figure(run, list(notes.index[:_MOST_NOTES_DRAWN]))
        shown = notes.head(_MOST_USERS_LISTED).map("{:.6g}".format)
        tables["Notes"] = shown.reset_index().rename(columns=str.capitalize)
    summary = run._summary()
    alerts = [unjudged_outage(summary["mean_judged_users"], summary["mean_users"])]
    if not run.complete:
        alerts.insert(0, f"This run is incomplete: {without_folders(run.stop_reason)}.")
    return {
        "title": run.scenario.name,
        "description": run.scenario.description,
        "subtitle": f"Controller {without_folders(run.controller)}, seed {run.seed}",
        "alerts": [alert for alert in alerts if alert],
        "facts": run_lines(summary, run.scenario, run.batches),
        "replay": replay(run),
        "plots": {title: picture(figure) for title, figure in plots.items()},
        "tables": tables,
    }


def _cell_table(run: Result) -> pd.DataFrame:
    cells = per_cell(run)
    is_named = any(row.name for row in run.scenario.network.cells)
    columns = {
        "Cell": cells.index,
        **({"Name": run.scenario.stations.name} if is_named else {}),
        "Delivered (Mbit)": (cells.bits / 1e6).round(2),
        "Energy (J)": cells.energy_j.round(2),
        "Efficiency (Mbit/J)": (cells.energy_efficiency_bpj / 1e6).round(3),
        "Mean users": cells.mean_users.round(2),
        "Off (%)": (100 * cells.off_fraction).round(1),
        "Handovers in": cells.handovers_in,
    }
    return _table(columns)


def _about_study(study: Study) -> dict[str, Any]:
    study = study_without_folders(study)
    plots = {"Overview": study_overview(study)}
    failed = study.runs[study.runs.error != ""]
    if study.kind == "comparison":
        plots["Means"] = metrics_figure(study, paired=False)
    else:
        if baseline_key(study):
            plots["Paired differences"] = metrics_figure(study, paired=True)
        plots["Efficiency over time"] = series_figure(study)
    varied = [(key, ", ".join(map(str, values))) for key, values in study.vary.items()]
    tables = {"Failed runs": failed[[*study.vary, "seed", "error"]]} if len(failed) else {}
    if (notes := study_notes(study)).size:
        tables["Means of the controllers' notes"] = notes.reset_index()
    return {
        "title": study._name,
        "description": study.scenario.description if study._name == study.scenario.name else "",
        "subtitle": f"A {study.kind} of {len(study.runs)} runs. {study_note(study)}",
        "alerts": [] if study.complete else ["Some runs failed or have not been made yet."],
        "facts": [
            *varied,
            ("seeds", ", ".join(map(str, study.seeds))),
            ("warmup_s", study.warmup_s),
        ],
        "lead": [table for table in study_tables(study) if len(table)],
        "plots": {title: picture(figure) for title, figure in plots.items()},
        "tables": tables,
    }


def _table(columns: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(columns).map(lambda cell: NO_VALUE if pd.isna(cell) else str(cell))


def picture(figure: "Figure") -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()
