"""Pictures of a comparison, a schedule and an RDM. They need the `plot` extra."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fermiscope.base.errors import FermiscopeError, require_choice
from fermiscope.base.files import FilePath, replacing
from fermiscope.schedules.matchings import to_partners
from fermiscope.settings.mode_swaps import ModeSwaps
from fermiscope.settings.pairings import Pairings
from fermiscope.settings.pauli_words import PauliWords

if TYPE_CHECKING:
    from fermiscope.estimation.fermion_rdms import FermionRDMs
    from fermiscope.estimation.qubit_rdms import QubitRDMs
    from fermiscope.workflows.comparing import Comparison
    from fermiscope.workflows.scheduling import Schedule

_BLUE, _ORANGE, _GREY = "#3366a8", "#e08a2e", "#9aa0a6"
_MOST_SETTINGS = 400


def require_plottable(path: FilePath | None) -> None:
    """Worth calling before long work."""
    if find_spec("matplotlib") is None:
        raise FermiscopeError("plots need Matplotlib; install fermiscope with its plot extra")
    if path is not None:
        require_choice("picture format", Path(path).suffix.lower(), (".png", ".svg", ".pdf"))


def _figure(path: FilePath | None, width: float, height: float) -> Any:
    require_plottable(path)
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def _saved(figure: Any, path: FilePath | None) -> Any:
    if path is not None:
        with replacing(path) as stream:
            figure.savefig(stream, format=Path(path).suffix[1:].lower(), dpi=130)
    return figure


def plot_comparison(comparison: "Comparison", path: FilePath | None = None) -> Any:
    """Shots, circuits and gates for each strategy. Returns the Matplotlib figure, and saves it if given a path."""
    rows = comparison.rows
    figure = _figure(path, 11, 1.5 + (0.5 if comparison.noise else 0.34) * len(rows))
    shots, circuits, gates = figure.subplots(1, 3, sharey=True, width_ratios=[2, 1, 1])
    places, height = np.arange(len(rows)), 0.4 if comparison.noise else 0.7

    def bars(axes: Any, values: list[Any], title: str, shift: float = 0, **style: Any) -> None:
        axes.bar_label(
            axes.barh(places + shift, values, **style), [f"{value:,.0f}" for value in values], padding=3, fontsize=8
        )
        axes.set_title(title, fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(x=0.25)

    title = f"Shots for a standard error of {comparison.precision:g}"
    bars(
        shots,
        [row.shots for row in rows],
        title,
        -0.2 * bool(comparison.noise),
        height=height,
        color=_BLUE,
        log=True,
        label="ideal",
    )
    if comparison.noise:
        bars(
            shots,
            [row.noisy_shots for row in rows],
            title,
            0.2,
            height=height,
            color=_ORANGE,
            label=f"{comparison.noise:.1%} noise",
        )
        shots.legend(frameon=False, loc="upper right")
    bars(circuits, [row.circuits for row in rows], "Circuits", height=0.7, color=_GREY)
    bars(gates, [row.two_qubit_gates for row in rows], "Two-qubit gates a circuit", height=0.7, color=_GREY)
    shots.set_yticks(places, [f"{row.strategy} ({row.cost_kind})" for row in rows])
    shots.invert_yaxis()
    return _saved(figure, path)


def plot_schedule(schedule: "Schedule", path: FilePath | None = None) -> Any:
    """One column for each setting: each Majorana's partner, each mode's source, or each qubit's letter."""
    settings = schedule.settings.take(slice(_MOST_SETTINGS))
    if not isinstance(settings, Pairings | PauliWords | ModeSwaps):
        raise FermiscopeError(
            f"settings of the kind {settings.kind!r} have no picture; pairings, words and mode swaps do"
        )
    figure = _figure(path, 10, 4)
    axes = figure.subplots()
    if isinstance(settings, PauliWords):
        from matplotlib.colors import ListedColormap

        image = axes.imshow(settings.letters.T, cmap=ListedColormap([_BLUE, _ORANGE, _GREY]), vmin=-0.5, vmax=2.5)
        figure.colorbar(image, label="basis").set_ticks([0, 1, 2], labels=list("XYZ"))
        axes.set_ylabel("qubit")
    else:
        is_pairing = isinstance(settings, Pairings)
        image = axes.imshow((to_partners(settings.pairs) if isinstance(settings, Pairings) else settings.sources).T)
        figure.colorbar(image, label="paired with" if is_pairing else "mode moved there").locator.set_params(
            integer=True
        )
        axes.set_ylabel("Majorana" if is_pairing else "place")
    image.set_interpolation("nearest")
    bound = "" if schedule.lower_bound is None else f" (lower bound {schedule.lower_bound:,})"
    axes.set(aspect="auto", xlabel="setting", title=f"{schedule.strategy}: {len(schedule):,} settings{bound}")
    axes.locator_params(integer=True)
    return _saved(figure, path)


def plot_rdm(rdms: "FermionRDMs | QubitRDMs", path: FilePath | None = None, *, order: int | None = None) -> Any:
    """The real part, imaginary part and error bar of the packed RDM. Qubit marginals take one row each."""
    figure = _figure(path, 12, 3.8)
    from matplotlib import colormaps
    from matplotlib.colors import SymLogNorm

    value, std_error = rdms.packed(order)
    labels = ("set of qubits", "entry of the marginal") if value.ndim == 3 else ("modes created", "modes annihilated")
    value, std_error = value.reshape(len(value), -1), std_error.reshape(len(value), -1)
    # The scale is linear within the noise and logarithmic above it, so that small correlations show.
    largest = float(np.nanmax(np.abs(value), initial=1e-9))
    scale = SymLogNorm(max(3 * float(np.nanmax(std_error, initial=0)), 1e-4 * largest), vmin=-largest, vmax=largest)
    signed = {"cmap": colormaps["RdBu_r"].with_extremes(bad="black"), "norm": scale}
    panels: list[tuple[str, Any, dict[str, Any]]] = [
        ("Real part", value.real, signed),
        ("Imaginary part", value.imag, signed),
        ("Standard error", std_error, {"vmin": 0}),
    ]
    for axes, (title, matrix, style) in zip(figure.subplots(1, 3), panels, strict=True):
        figure.colorbar(axes.imshow(matrix, aspect="auto", interpolation="nearest", **style))
        axes.set(title=title, ylabel=labels[0], xlabel=labels[1])
        axes.locator_params(integer=True)
    figure.suptitle(f"{order or rdms.order}-RDM from {rdms.shots:,} shots")
    return _saved(figure, path)
