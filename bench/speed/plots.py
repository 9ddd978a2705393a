"""Benchmark results as pictures. The file's suffix chooses the format."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator

from twinbook.bench.speed.benchmark import Results
from twinbook.bench.speed.growth import SHAPES, Growth
from twinbook.bench.speed.measuring import OFFERED_RATES
from twinbook.engines.errors import InputError, writing
from twinbook.engines.formats.durable import sync_new_file

_NINES = np.linspace(np.log10(2), 5, 80)


def check_plot_path(path: Path) -> None:
    """Called first, so that a bad path does not waste a whole benchmark."""
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path}: give the plot a suffix such as .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise InputError(f"{path}: no such folder")


def _style(axes: Any, title: str) -> None:
    axes.set_title(title, parse_math=False)
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(EngFormatter("s"))
    axes.yaxis.set_minor_formatter("")
    axes.grid(alpha=0.3)


def _save(figure: Figure, path: Path) -> None:
    with writing(path), path.open("wb") as file:
        figure.savefig(file, format=path.suffix[1:], dpi=110)
        sync_new_file(file)


def plot_latency(results: Results, path: Path) -> None:
    timed = [figures for figures in results.engines if figures.latency and not figures.failure]
    figure = Figure((5.5 * max(1, len(timed)), 4.2), layout="constrained")
    figure.suptitle(f"Latency on {results.load}", parse_math=False)
    panels = figure.subplots(1, max(1, len(timed)), sharey=True, squeeze=False)[0]
    for axes, figures in zip(panels, timed, strict=False):
        for rate in OFFERED_RATES:
            percentiles = 100 - 100 / 10**_NINES
            waits = [figures.latency[rate].get_value_at_percentile(p) / 1e9 for p in percentiles]
            axes.plot(_NINES, waits, label=EngFormatter()(rate) + "/s")
        _style(axes, figures.engine)
        axes.set_xticks([_NINES[0], 1, 2, 3, 4, 5], ["50", "90", "99", "99.9", "99.99", "99.999"])
        axes.set_xlabel("percentile")
        axes.legend(title="offered")
    panels[0].set_ylabel("latency from the scheduled start")
    _save(figure, path)


def plot_growth(engines: Sequence[Growth], path: Path) -> None:
    figure = Figure((12, 3.6 * len(engines)), layout="constrained")
    panels = figure.subplots(len(engines), len(SHAPES), sharex=True, sharey=True, squeeze=False)
    for row, growth in zip(panels, engines, strict=True):
        for axes, shape in zip(row, SHAPES, strict=True):
            for curve in (curve for curve in growth.curves if curve.shape == shape):
                costs = np.array(list(curve.nanoseconds.values())) / 1e9
                label = curve.operation + " (linear)" * curve.is_linear
                style = "o-" if curve.is_linear else ".--"
                axes.plot(list(curve.nanoseconds), costs, style, label=label)
            axes.set_xscale("log")
            _style(axes, f"{growth.engine}, {shape}")
            axes.legend(handles=axes.lines, loc="upper left", bbox_to_anchor=(1, 1))
    low, high = panels[0][0].get_ylim()
    if high < 30 * low:  # powers of ten alone would leave one label, or none
        panels[0][0].yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    figure.supxlabel("resting orders")
    figure.supylabel("cost of one command")
    _save(figure, path)
