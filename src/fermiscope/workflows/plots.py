"""Pictures of a comparison, a schedule and an RDM. They need the `plot` extra."""

from collections.abc import Sequence
from importlib.util import find_spec
from math import hypot
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_choice
from fermiscope.base.files import FilePath, replacing
from fermiscope.schedules.matchings import to_partners
from fermiscope.settings.mode_swaps import ModeSwaps
from fermiscope.settings.pairings import Pairings
from fermiscope.settings.pauli_words import PauliWords

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from fermiscope.estimation.fermion_rdms import FermionRDMs
    from fermiscope.estimation.qubit_rdms import QubitRDMs
    from fermiscope.workflows.comparing import Comparison
    from fermiscope.workflows.scheduling import Schedule

_BLUE = "#3366a8"
_ORANGE = "#e08a2e"
_GREY = "#9aa0a6"
_MOST_SETTINGS = 400


def require_plottable(path: FilePath | None) -> None:
    """Worth calling before long work."""
    if find_spec("matplotlib") is None:
        raise FermiscopeError("plots need Matplotlib; install fermiscope with its plot extra")
    if path is not None:
        require_choice("picture format", Path(path).suffix.lower(), (".png", ".svg", ".pdf"))


def _figure(path: FilePath | None, width: float, height: float) -> "Figure":
    require_plottable(path)
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def _saved(figure: "Figure", path: FilePath | None) -> "Figure":
    if path is not None:
        with replacing(path) as stream:
            figure.savefig(stream, format=Path(path).suffix[1:].lower(), dpi=130)
    return figure


class _Bars(NamedTuple):
    """One value for each strategy."""

    values: Sequence[float]
    colour: str = _GREY
    label: str | None = None


def plot_comparison(comparison: "Comparison", path: FilePath | None = None) -> "Figure":
    """Draw the shots, circuits and gates of each strategy; for a device, its errors in place of the shots.

    Args:
        comparison: From `compare`.
        path: A .png, .svg or .pdf file to save it in.

    Returns:
        The Matplotlib figure.
    """
    rows = comparison.rows
    if comparison.device_shots is None:
        title = f"Shots for a standard error of {comparison.precision:g}"
        names = [f"{row.strategy} ({row.cost_kind})" for row in rows]
        digits = ",.0f"
        series = [_Bars([row.shots for row in rows], _BLUE, "ideal")]
        if comparison.noise:
            series.append(_Bars([row.noisy_shots or 0 for row in rows], _ORANGE, f"{comparison.noise:.1%} noise"))
    else:
        title = f"Error on the simulated device, for {comparison.device_shots:,} shots"
        names = [row.strategy for row in rows]
        digits = ".2g"
        series = [
            _Bars([row.total_error or 0 for row in rows], _BLUE, "total"),
            _Bars([abs(row.bias or 0) for row in rows], _ORANGE, "bias"),
            _Bars([hypot(row.std_error or 0, row.systematic_error or 0) for row in rows], _GREY, "claimed"),
        ]
    figure = _figure(path, 11, 1.5 + (0.18 + 0.16 * len(series)) * len(rows))
    left, middle, right = figure.subplots(1, 3, sharey=True, width_ratios=[2, 1, 1])
    _draw_bars(left, title, series, log=True, digits=digits)
    _draw_bars(middle, "Circuits", [_Bars([row.circuits for row in rows])])
    _draw_bars(right, "Two-qubit gates a circuit", [_Bars([row.two_qubit_gates for row in rows])])
    left.set_yticks(range(len(rows)), names)
    left.invert_yaxis()
    return _saved(figure, path)


def _draw_bars(axes: "Axes", title: str, series: list[_Bars], *, log: bool = False, digits: str = ",.0f") -> None:
    """The series of each strategy lie side by side."""
    height = 0.75 / len(series)
    for place, (values, colour, label) in enumerate(series):
        centres = np.arange(len(values)) + height * (place - (len(series) - 1) / 2)
        bars = axes.barh(centres, values, height=height, color=colour, label=label, log=log)
        axes.bar_label(bars, [format(value, digits) for value in values], padding=3, fontsize=8)
    if len(series) > 1:
        axes.legend(frameon=False, loc="upper right")
    axes.set_title(title, fontsize=10)
    axes.spines[["top", "right"]].set_visible(False)
    axes.margins(x=0.25)


def plot_schedule(schedule: "Schedule", path: FilePath | None = None) -> "Figure":
    """Draw a column for each setting: each Majorana's partner, each mode's source, or each qubit's letter.

    Args:
        schedule: From `schedule`. The first 400 settings are drawn.
        path: A .png, .svg or .pdf file to save it in.

    Returns:
        The Matplotlib figure.
    """
    settings = schedule.settings.take(slice(_MOST_SETTINGS))
    figure = _figure(path, 10, 4)
    axes = figure.subplots()
    if isinstance(settings, PauliWords):
        _draw_letters(axes, settings.letters)
    elif isinstance(settings, Pairings):
        _draw_indices(axes, to_partners(settings.pairs), "Majorana", "paired with")
    elif isinstance(settings, ModeSwaps):
        _draw_indices(axes, settings.sources, "place", "mode moved there")
    else:
        raise FermiscopeError(
            f"settings of the kind {settings.kind!r} have no picture; pairings, words and mode swaps do"
        )
    title = f"{schedule.strategy}: {len(schedule):,} settings"
    if schedule.lower_bound is not None:
        title += f" (lower bound {schedule.lower_bound:,})"
    axes.set(aspect="auto", xlabel="setting", title=title)
    axes.locator_params(integer=True)
    return _saved(figure, path)


def _draw_letters(axes: "Axes", letters: Array) -> None:
    from matplotlib.colors import ListedColormap

    colours = ListedColormap([_BLUE, _ORANGE, _GREY])
    image = axes.imshow(letters.T, cmap=colours, vmin=-0.5, vmax=2.5, interpolation="nearest")
    axes.figure.colorbar(image, label="basis").set_ticks([0, 1, 2], labels=list("XYZ"))
    axes.set_ylabel("qubit")


def _draw_indices(axes: "Axes", indices: Array, row_name: str, meaning: str) -> None:
    from matplotlib.ticker import MaxNLocator

    image = axes.imshow(indices.T, interpolation="nearest")
    axes.figure.colorbar(image, label=meaning, ticks=MaxNLocator(integer=True))
    axes.set_ylabel(row_name)


def plot_rdm(rdms: "FermionRDMs | QubitRDMs", path: FilePath | None = None, *, order: int | None = None) -> "Figure":
    """Draw the real part, imaginary part and error bar of the packed RDM. Qubit marginals take one row each.

    Args:
        rdms: From `estimate`.
        path: A .png, .svg or .pdf file to save it in.
        order: By default the highest.

    Returns:
        The Matplotlib figure.
    """
    figure = _figure(path, 12, 3.8)
    from matplotlib import colormaps
    from matplotlib.colors import Normalize, SymLogNorm

    value, std_error = rdms.packed(order)
    labels = {"ylabel": "modes created", "xlabel": "modes annihilated"}
    if value.ndim == 3:
        labels = {"ylabel": "set of qubits", "xlabel": "entry of the marginal"}
    # The scale is linear within the noise and logarithmic above it, so that small correlations show.
    largest = float(np.nanmax(np.abs(value), initial=1e-9))
    noise = max(3 * float(np.nanmax(std_error, initial=0)), 1e-4 * largest)
    signed_scale = SymLogNorm(noise, vmin=-largest, vmax=largest)
    signed_colours = colormaps["RdBu_r"].with_extremes(bad="black")
    panels = [
        ("Real part", value.real, signed_colours, signed_scale),
        ("Imaginary part", value.imag, signed_colours, signed_scale),
        ("Standard error", std_error, None, Normalize(vmin=0)),
    ]
    for axes, (title, entries, colours, scale) in zip(figure.subplots(1, 3), panels, strict=True):
        matrix = entries.reshape(len(entries), -1)
        figure.colorbar(axes.imshow(matrix, colours, scale, aspect="auto", interpolation="nearest"))
        axes.set(title=title, **labels)
        axes.locator_params(integer=True)
    figure.suptitle(f"{order or rdms.order}-RDM from {rdms.shots:,} shots")
    return _saved(figure, path)
