"""Pictures of a comparison, a schedule and an RDM. They need the `plot` extra."""

from collections.abc import Sequence
from importlib.util import find_spec
from math import ceil, hypot, log10
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_choice
from fermiscope.base.files import FilePath, replacing
from fermiscope.estimation.qubit_rdms import QubitRDMs
from fermiscope.workflows.setting_pictures import draw_settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.colors import Colormap, Normalize
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

    from fermiscope.estimation.fermion_rdms import FermionRDMs
    from fermiscope.workflows.comparing import Comparison
    from fermiscope.workflows.scheduling import Schedule

_BLUE = "#3366a8"
_ORANGE = "#e08a2e"
_GREY = "#9aa0a6"
# As many labels as fit along a panel.
_MOST_TICKS = 28
# The least extent of a colour scale, for a matrix of zeros.
_ROUNDING = 1e-9
# In decades. An occupation that noise takes just past 1 should not stretch the scale to 10.
_OVERSHOOT = 0.1


def require_plottable(path: FilePath | None) -> None:
    """Worth calling before long work."""
    if find_spec("matplotlib") is None:
        raise FermiscopeError("plots need Matplotlib; install fermiscope with its plot extra")
    if path is not None:
        require_choice("picture format", Path(path).suffix.lower(), (".png", ".svg", ".pdf"))


def _figure(path: FilePath | None) -> "Figure":
    require_plottable(path)
    from matplotlib.figure import Figure

    return Figure(layout="constrained")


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


def plot_comparison(
    comparison: "Comparison", path: FilePath | None = None, *, unit: Literal["", "Ha"] = "", subject: str = ""
) -> "Figure":
    """Draw the shots, circuits and gates of each strategy; for a device, its errors in place of the shots.

    Args:
        comparison: From `compare`.
        path: A .png, .svg or .pdf file to save it in.
        unit: "Ha" if the errors are known to be in hartree.
        subject: What was measured, for the title.

    Returns:
        The Matplotlib figure.
    """
    rows = comparison.rows
    if comparison.device_shots is None:
        title = f"Shots for a standard error of {comparison.precision:g} {unit}".rstrip()
        names = [f"{row.strategy} ({row.cost_kind})" for row in rows]
        digits = ",.0f"
        series = [_Bars([row.shots for row in rows], _BLUE, "ideal")]
        if comparison.noise:
            series.append(_Bars([row.noisy_shots or 0 for row in rows], _ORANGE, f"{comparison.noise:.1%} noise"))
    else:
        title = f"Error on the simulated device, for {comparison.device_shots:,} shots"
        if unit:
            title += f", in {unit}"
        names = [row.strategy for row in rows]
        digits = ".2g"
        series = [
            _Bars([row.total_error or 0 for row in rows], _BLUE, "total"),
            _Bars([abs(row.bias or 0) for row in rows], _ORANGE, "bias"),
            _Bars([hypot(row.std_error or 0, row.systematic_error or 0) for row in rows], _GREY, "claimed"),
        ]
    figure = _figure(path)
    figure.set_size_inches(11, 1.8 + (0.18 + 0.16 * len(series)) * len(rows))
    left, middle, right = figure.subplots(1, 3, sharey=True, width_ratios=[2, 1, 1])
    _draw_bars(left, title, series, log=True, digits=digits)
    _draw_bars(middle, "Circuits", [_Bars([row.circuits for row in rows])])
    _draw_bars(right, "Two-qubit gates a circuit", [_Bars([row.two_qubit_gates for row in rows])])
    left.set_yticks(range(len(rows)), names)
    left.invert_yaxis()
    figure.suptitle(f"fermiscope's strategies for {subject or 'this target'}")
    return _saved(figure, path)


def _draw_bars(axes: "Axes", title: str, series: list[_Bars], *, log: bool = False, digits: str = ",.0f") -> None:
    """The series of each strategy lie side by side."""
    height = 0.75 / len(series)
    for place, (values, colour, label) in enumerate(series):
        centres = np.arange(len(values)) + height * (place - (len(series) - 1) / 2)
        bars = axes.barh(centres, values, height=height, color=colour, label=label, log=log)
        axes.bar_label(bars, [format(value, digits) for value in values], padding=3, fontsize=8)
    if len(series) > 1:
        axes.figure.legend(frameon=False, loc="outside lower center", ncols=len(series))
    axes.set_title(title, fontsize=10)
    axes.spines[["top", "right"]].set_visible(False)
    axes.margins(x=0.25)
    if not log:
        axes.locator_params(axis="x", nbins=4, integer=True)


def plot_schedule(schedule: "Schedule", path: FilePath | None = None) -> "Figure":
    """Draw the settings: pairings as arcs between Majoranas, and Pauli words and mode swaps as columns of cells.

    Up to 20 qubits, a page of settings is spelled out. Beyond that, the first 400 become a map of colours.

    Args:
        schedule: From `schedule`.
        path: A .png, .svg or .pdf file to save it in.

    Returns:
        The Matplotlib figure.
    """
    figure = _figure(path)
    drawn = draw_settings(figure, schedule.settings)
    title = f"{schedule.strategy}: {len(schedule):,} settings"
    if schedule.lower_bound is not None:
        title += f" (lower bound {schedule.lower_bound:,})"
    if drawn < len(schedule):
        title += f", of which the first {drawn}"
    figure.suptitle(f"fermiscope, {title}")
    return _saved(figure, path)


def plot_rdm(
    rdms: "FermionRDMs | QubitRDMs", path: FilePath | None = None, *, order: int | None = None, subject: str = ""
) -> "Figure":
    """Draw the packed RDM: its real part, its imaginary part unless that is 0, and its error bars.

    Qubit marginals take one row each. Elements that no setting read are black.

    Args:
        rdms: From `estimate`.
        path: A .png, .svg or .pdf file to save it in.
        order: By default the highest.
        subject: What was measured, for the title.

    Returns:
        The Matplotlib figure.
    """
    figure = _figure(path)
    from matplotlib import colormaps
    from matplotlib.colors import Normalize

    value, std_error = rdms.packed(order)
    parts = {"Real part": value.real, "Imaginary part": value.imag}
    if not np.nan_to_num(value.imag).any():
        parts = {"Value (the imaginary part is 0)": value.real}
    figure.set_size_inches(5.3 * (len(parts) + 1), 4.9)
    *value_panels, error_panel = figure.subplots(1, len(parts) + 1)

    scale, ticks = _signed_scale(value, std_error)
    signed_colours = colormaps["RdBu_r"].with_extremes(bad="black")
    for axes, (title, entries) in zip(value_panels, parts.items(), strict=True):
        figure.colorbar(_draw_matrix(axes, title, entries, signed_colours, scale), ticks=ticks).minorticks_off()
    error_colours = colormaps["Purples"].with_extremes(bad="black")
    error_scale = Normalize(0, float(np.nanmax(std_error, initial=_ROUNDING)))
    figure.colorbar(_draw_matrix(error_panel, "Standard error", std_error, error_colours, error_scale))

    for axes in (*value_panels, error_panel):
        if isinstance(rdms, QubitRDMs):
            _name_sets(axes.yaxis, "qubits", rdms.qubit_sets(order))
            axes.set_xlabel("entry of their density matrix, row by row")
        else:
            _name_sets(axes.yaxis, "modes created", rdms.mode_sets(order))
            _name_sets(axes.xaxis, "modes annihilated", rdms.mode_sets(order), rotation=90)
    figure.suptitle(
        f"The {order or rdms.order}-RDM of {subject or 'the state'}, from {rdms.shots:,} shots by fermiscope"
    )
    return _saved(figure, path)


def _signed_scale(value: Array, std_error: Array) -> tuple["Normalize", list[float]]:
    """Linear within the noise and logarithmic above it, so that small correlations show; and its ticks."""
    from matplotlib.colors import SymLogNorm

    largest = float(np.nanmax(np.abs(value), initial=_ROUNDING))
    noise = max(float(np.nanmax(std_error, initial=0)), 1e-4 * largest)
    # The linear part is as long as a decade and ends at one, so that the ticks are evenly spaced.
    lowest = ceil(log10(noise))
    highest = max(lowest, ceil(log10(largest) - _OVERSHOOT))
    decades = [10.0**power for power in range(lowest, highest + 1)]
    scale = SymLogNorm(decades[0], linscale=0.9, vmin=-decades[-1], vmax=decades[-1])
    return scale, sorted([0.0, *decades, *(-decade for decade in decades)])


def _draw_matrix(axes: "Axes", title: str, entries: Array, colours: "Colormap", scale: "Normalize") -> "AxesImage":
    axes.set_title(title, fontsize=10)
    axes.locator_params(axis="x", integer=True)
    return axes.imshow(entries.reshape(len(entries), -1), colours, scale, aspect="auto", interpolation="nearest")


def _name_sets(axis: "Axis", name: str, sets: Array, rotation: int = 0) -> None:
    """Label the rows or columns with their sets (rows, k), or as many of them as fit."""
    places = range(0, len(sets), ceil(len(sets) / _MOST_TICKS))
    axis.set_ticks(places, [",".join(map(str, sets[place])) for place in places], fontsize=7.5, rotation=rotation)
    axis.set_label_text(name)
