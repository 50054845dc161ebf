"""Draws a comparison: its figures as bars in one picture, and its curves in another."""

import math
import textwrap
from pathlib import Path
from typing import Any

from matplotlib import figure, rcParams, ticker

from .results import Comparison, Curve
from .units import number_text, size_text

# Okabe and Ito's colours, which the colour-blind can tell apart.
COLOURS = {"epsfs": "#d55e00", "ext4": "#0072b2", "xfs": "#009e73", "btrfs": "#cc79a7",
           "epsfs, io_uring": "#e69f00"}
VARIANT_COLOURS = ("#000000", "#56b4e9", "#e69f00", "#0072b2", "#009e73", "#cc79a7", "#999999")
WIDTH_INCHES = 10

# Text stays text, and nothing is random, so that a file is small and changes only with its figures.
rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "epsfs", "font.size": 9,
                 "axes.titlesize": 9, "axes.spines.top": False, "axes.spines.right": False})


def _colours(comparison: Comparison) -> dict[str, str]:
    return {name: COLOURS.get(name, VARIANT_COLOURS[i % len(VARIANT_COLOURS)])
            for i, name in enumerate(comparison.outcomes)}


def _panels(title: str, count: int, columns: int, row_inches: float) -> tuple[Any, list[Any]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    picture = figure.Figure(figsize=(WIDTH_INCHES, 0.4 + rows * row_inches), layout="constrained")
    picture.suptitle(title, fontweight="bold")
    return picture, [picture.add_subplot(rows, columns, i + 1) for i in range(count)]


def _draw_bars(comparison: Comparison) -> Any:
    rows = comparison.rows()
    colours = _colours(comparison)
    picture, panels = _panels(f"{comparison.title}: shorter is better", len(rows), 3,
                              0.55 + 0.2 * len(colours))
    for panel, ((name, unit), values) in zip(panels, rows.items()):
        bars = panel.barh(list(values), list(values.values()),
                          color=[colours[filesystem] for filesystem in values])
        panel.bar_label(bars, [f"{number_text(value)} {unit}" for value in values.values()],
                        padding=3)
        panel.set_title(textwrap.fill(name, 42), loc="left")
        panel.set(xlim=(0, 1.45 * max(values.values()) or 1), ylim=(len(colours) - 0.5, -0.5),
                  xticks=[])
        panel.tick_params(left=False)
        panel.spines["bottom"].set_visible(False)
    return picture


def _draw_curves(comparison: Comparison) -> Any:
    charts: dict[str, dict[str, Curve]] = {}
    for filesystem, outcome in comparison.outcomes.items():
        for curve in outcome.curves:
            charts.setdefault(curve.name, {})[filesystem] = curve
    colours = _colours(comparison)
    picture, panels = _panels(comparison.title, len(charts), 2, 3.2)
    plain = ticker.FuncFormatter(lambda value, _: f"{value:,.10g}")
    for panel, (name, curves) in zip(panels, charts.items()):
        for filesystem, curve in curves.items():
            panel.plot(*zip(*curve.points), label=filesystem, color=colours[filesystem],
                       linewidth=1.2, marker="." if curve.x_is_size else "",
                       zorder=3 if filesystem == "epsfs" else 2)
        panel.set(title=name, xlabel=curve.x_label, ylabel=curve.y_label, yscale="log")
        low, high = panel.get_ylim()
        steps = (1, 1.5, 2, 3, 5, 7) if high < 10 * low else (1, 2, 5) if high < 300 * low else (1,)
        panel.yaxis.set_major_locator(ticker.LogLocator(subs=steps))
        panel.yaxis.set_major_formatter(plain)
        if curve.x_is_size:
            panel.set_xscale("log")
            sizes = [size for size, _ in curve.points]
            panel.set_xticks(sizes, [size_text(size) for size in sizes], fontsize=8)
        else:
            panel.xaxis.set_major_locator(ticker.MaxNLocator(5))
            panel.xaxis.set_major_formatter(plain)
        panel.minorticks_off()
        panel.grid(axis="y", color="#e4e4e4")
    legend_share = 0.3 / picture.get_figheight()
    picture.get_layout_engine().set(rect=(0, legend_share, 1, 1 - legend_share))
    picture.legend(*panels[0].get_legend_handles_labels(), frameon=False, loc="lower center",
                   ncols=len(colours))
    return picture


def draw(comparison: Comparison, folder: Path, formats: list[str]) -> None:
    stem = "-".join([comparison.suite, comparison.drive.split()[0]]
                    + [f"x{comparison.scale:g}"] * (comparison.scale != 1))
    pictures = {stem: _draw_bars(comparison)}
    if any(outcome.curves for outcome in comparison.outcomes.values()):
        pictures[f"{stem}-curves"] = _draw_curves(comparison)
    folder.mkdir(parents=True, exist_ok=True)
    for name, picture in pictures.items():
        for suffix in formats:
            picture.savefig(folder / f"{name}.{suffix}", metadata={"Date": None})
