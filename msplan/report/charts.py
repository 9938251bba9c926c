"""Charts of data frames, as PNG files. Matplotlib is imported only when one is drawn."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "osD^vPX*"
STYLE = {
    "text.parse_math": False,  # names come from users, and may hold dollar signs
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.titlesize": "medium",
    "grid.alpha": 0.3,
    "legend.frameon": False,
}


class Panel(NamedTuple):
    """Columns of `table`: `y` against `x`, with a line or a colour for each value of `series`."""

    table: pd.DataFrame
    x: str
    y: str
    series: str
    label: str  # of the y axis
    scale: str = "linear"  # or "percent", "millions" or "log"
    band: tuple[str, str] | None = None  # columns to shade between
    title: str = ""
    stacked: bool = False  # bars in place of lines


@contextmanager
def figure(path: Path, title: str, panels: int = 1, columns: int = 2, height: float = 3.3) -> Iterator[list[Any]]:
    """Axes to draw on. Their labelled lines and bars share one legend."""
    from matplotlib import style
    from matplotlib.figure import Figure

    columns = min(columns, panels)
    rows = -(-panels // columns)
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        sheet = Figure(figsize=(max(8, 4.6 * columns), 1.4 + height * rows), layout="constrained")
        axes = [sheet.add_subplot(rows, columns, k + 1) for k in range(panels)]
        yield axes
        entries = {label: mark for one in axes for mark, label in zip(*one.get_legend_handles_labels(), strict=True)}
        if entries:
            sheet.legend(entries.values(), entries, loc="outside lower center", ncols=min(len(entries), 4))
        sheet.suptitle(title)
        sheet.savefig(path, format="png", dpi=120)


def log_axis(axis: Any) -> None:
    """Plain numbers on a logarithmic axis; the usual labels are mathtext."""
    from matplotlib.ticker import LogLocator, NullFormatter

    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5) if high > 4 * low else range(1, 10)))
    axis.set_major_formatter(lambda value, _: np.format_float_positional(value, 10, trim="-"))
    axis.set_minor_formatter(NullFormatter())


def short_numbers(axis: Any, unit: str = "", ticks: int = 6) -> None:
    """Count in thousands or millions, and say so in the axis's label, with any `unit`."""
    largest = abs(axis.get_view_interval()).max()
    sizes = ((1e12, "trillions"), (1e9, "billions"), (1e6, "millions"), (1e3, "thousands"))
    size, word = next(((size, word) for size, word in sizes if largest >= (10 if size < 1e6 else 2) * size), (1, ""))
    axis.get_major_locator().set_params(nbins=ticks)
    axis.set_major_formatter(lambda value, _: f"{value / size + 0.0:,.10g}")
    if word or unit:
        axis.set_label_text(f"{axis.get_label_text()} ({', '.join(filter(None, (unit, word)))})")


def draw_panels(path: Path, title: str, panels: Sequence[Panel], columns: int = 2) -> None:
    names = list(dict.fromkeys(name for panel in panels for name in panel.table[panel.series]))
    with figure(path, title, len(panels), columns) as all_axes:
        for axes, panel in zip(all_axes, panels, strict=True):
            _draw(axes, panel, names)


def draw_histograms(path: Path, title: str, label: str, samples: dict[str, pd.Series], columns: int) -> None:
    with figure(path, title, len(samples), columns) as all_axes:
        for axes, (name, sample) in zip(all_axes, samples.items(), strict=True):
            axes.hist(sample, bins=15, color=COLOURS[0], edgecolor="white")
            axes.axvline(sample.mean(), color=COLOURS[1], label="mean")
            axes.set(title=f"{name}: mean {sample.mean():.2f}", xlabel=label, ylabel="instances")
            axes.yaxis.get_major_locator().set_params(integer=True)


def _draw(axes: Any, panel: Panel, names: list[str]) -> None:
    factor = {"percent": 100, "millions": 1e-6}.get(panel.scale, 1)
    ticks = sorted(set(panel.table[panel.x]))
    base = pd.Series(0.0, ticks)
    for name, rows in panel.table.groupby(panel.series, sort=False):
        x, y, k = rows[panel.x], factor * rows[panel.y], names.index(name) % len(COLOURS)
        if panel.stacked:
            axes.bar([f"{value:g}" for value in x], y, bottom=base[x], color=COLOURS[k], label=name)
            base[x] += y.to_numpy()
            continue
        axes.plot(x, y, marker=MARKERS[k], markersize=4.5, color=COLOURS[k], label=name)
        if panel.band:
            axes.fill_between(x, *(factor * rows[edge] for edge in panel.band), color=COLOURS[k], alpha=0.13, lw=0)
    if panel.stacked:
        axes.yaxis.get_major_locator().set_params(integer=True)
    else:
        axes.set_xticks(ticks)
    if panel.scale == "log":
        axes.set_yscale("log")
        log_axis(axes.yaxis)
    unit = {"percent": " (%)", "millions": " (millions)"}.get(panel.scale, "")
    axes.set(xlabel=panel.x.replace("_", " "), ylabel=panel.label + unit, title=panel.title)
