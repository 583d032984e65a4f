"""The plots' shared look. Matplotlib is loaded only when something is drawn."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rissim.errors import InputError
from rissim.results.folder import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
# Colours, markers and line styles cycle with different periods, so combinations rarely repeat.
_MARKERS = "os^DvxP"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (2, 2)))
COLUMN_IN = 3.5  # of a two-column journal
# Journals ask for text of about 8 points, and refuse Type 3 fonts.
_PRINT = {
    "font.size": 8,
    "axes.linewidth": 0.6,
    "pdf.fonttype": 42,
    "savefig.dpi": 300,
    "svg.hashsalt": "rissim",
}
# Without dates and versions, the same figure makes the same file.
_UNSTAMPED = {".png": {"Software": None}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


def new_figure(width_in: float, height_in: float) -> "Figure":
    """A figure outside pyplot, so that none is left open and no screen is needed."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width_in, height_in), dpi=110, layout="constrained")


def axes_or_new(ax: "Axes | None", size_in: tuple[float, float] = (8, 3.5)) -> "Axes":
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size_in, layout="constrained")[1]
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    return ax


def curve_style(number: int) -> dict[str, Any]:
    """A style that also reads in greyscale. Open markers and dashes keep overlapping curves
    visible.
    """
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "linewidth": 1.1,
        "marker": _MARKERS[number % len(_MARKERS)],
        "markersize": (4, 6, 5.5)[number % 3],
        "markeredgewidth": 0.9,
        "fillstyle": "none",
    }


def legend_above(ax: "Axes") -> None:
    """Put the legend above the axes, where it cannot hide data."""
    if names := ax.get_legend_handles_labels()[1]:
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        look: dict[str, Any] = {"frameon": False, "handlelength": 2.6, "columnspacing": 1.2}
        # A legend wider than its axes would squeeze them.
        for columns in range(min(len(names), 8), 0, -1):
            legend = ax.legend(ncols=columns, fontsize=_legend_points(), **place, **look)
            if legend.get_window_extent().width <= 1.05 * ax.bbox.width:
                break


def _legend_points() -> float:
    import matplotlib

    return max(0.85 * matplotlib.rcParams["font.size"], 7.5)


def plain(text: object) -> str:
    """Escape text, so that Matplotlib neither parses it as maths nor omits it from a legend."""
    text = str(text) if len(str(text)) <= 70 else f"...{str(text)[-67:]}"
    return " " * text.startswith("_") + text.replace("$", r"\$")


def check_picture_name(path: Path) -> None:
    if path.suffix.lower() not in _UNSTAMPED:
        raise InputError(f"{path}: a picture's name must end in .png, .pdf or .svg")


def save_for_print(draw: Callable[["Axes"], "Axes"], paths: Iterable[Path]) -> None:
    """Save what `draw` plots at a journal's column width, with extra height for a long legend."""
    import matplotlib

    with matplotlib.rc_context(_PRINT):  # type: ignore[arg-type]
        figure = new_figure(COLUMN_IN, 2.4)
        if legend := draw(figure.subplots()).get_legend():
            figure.set_figheight(2.4 + legend.get_window_extent().height / figure.dpi)
        for path in paths:
            save(figure, path)


def save(figure: "Figure", path: Path) -> None:
    check_picture_name(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        figure.savefig(draft, metadata=_UNSTAMPED[path.suffix.lower()])
