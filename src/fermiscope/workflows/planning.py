"""From a target to a Plan: choose the strategy, draft it, and give it shots."""

from dataclasses import replace
from math import inf, sqrt
from typing import Any

import numpy as np

from fermiscope.base import limits
from fermiscope.base.errors import (
    FermiscopeError,
    NotApplicableError,
    require_choice,
    require_integer,
    require_real,
    warn,
)
from fermiscope.base.workers import one_thread
from fermiscope.estimation.error_bounds import worst_error_bound
from fermiscope.operators.encodings import to_majorana
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian, checked_electrons
from fermiscope.operators.pauli import PauliSum
from fermiscope.operators.spin_orbitals import to_molecular
from fermiscope.plans.allocation import allocate, predicted_variance, shots_for
from fermiscope.plans.plan import Plan
from fermiscope.plans.targets import RDM, FermionRDM, Register, Target, qubits_of
from fermiscope.strategies.registry import OWN_OPTIONS, STRATEGIES
from fermiscope.strategies.request import Draft, Request
from fermiscope.workflows.inputs import as_target, resolve_state, whole_seed

DEFAULT_SHOTS = 100_000


def plan(
    target: object,
    *,
    strategy: str | None = None,
    shots: int | None = None,
    precision: float | None = None,
    seed: int | np.random.Generator | None = 0,
    electrons: Electrons | None = None,
    encoding: str | None = None,
    spin_order: str | None = None,
    layout: str = "line",
    qubits: int | None = None,
    proxy: object = None,
    noise: float = 0.0,
    effort: float = 1.0,
    cutoff: float = 1e-12,
    circuits: int | None = None,
    cover: int | None = None,
    group_size: int | None = None,
    coefficients: str | None = None,
    calibration_shots: int = 0,
) -> Plan:
    """Choose the circuits for a target, and the shots of each.

    >>> plan(FermionRDM(order=2, modes=6), shots=33_000)
    Plan('balanced', 33 circuits, 33000 shots)

    Args:
        target: A `FermionRDM`, a `QubitRDM`, a Hamiltonian file, or anything that `as_observable` takes.
        strategy: By default "optimized-rotations" for real molecular integrals, "basis-rotation" if their
            electron counts are unknown, "sorted-insertion" for other observables, "balanced" for fermionic
            RDMs and "covering-array" for qubit RDMs.
        shots: The exact number to spend. Without it or `precision`, 100,000.
        precision: One standard error: predicted on the proxy for an observable, and bounded for the
            worst element of an RDM.
        seed: The same seed gives the same plan. None draws a seed, which `options` records.
        electrons: The (alpha, beta) counts, in place of the Hamiltonian's.
        encoding: "jordan-wigner" (the default), "parity" or "bravyi-kitaev". A Pauli sum is taken to be
            fermionic only if this is given.
        spin_order: "blocked" or "interleaved"; by default the Hamiltonian's own, which is blocked for files.
        layout: "line" or "grid".
        qubits: The number of qubits, for operators that do not list their idle ones.
        proxy: The guess at the state that guides the shots and weights, never the mean: "cisd", "hf", or
            any state that `collect` takes. By default CISD where it is affordable, else something cheaper.
        noise: The expected chance that a shot comes from the even mixture of the electron sector.
        effort: Scales the work of the strategies that search.
        cutoff: Smaller terms are left out, and their sum is added to `bias_bound`.
        circuits: How many settings a random strategy draws.
        cover: For shadows, draw until every operator is read this often (10 by default).
        group_size: The most terms in an anticommuting group.
        coefficients: For "joint", "visibility", "uniform" or "optimized"; for shadows, "pooled" or "ensemble".
        calibration_shots: Add two readout calibration circuits, each with this many of the shots.
    """
    return plan_from(*request_for(**locals()))


def request_for(target: object, **given: Any) -> tuple[Request, dict[str, Any]]:
    """Check the options of `plan`. Also returns them as the plan records them."""
    defaults = dict(plan.__kwdefaults__ or {})
    if unknown := given.keys() - defaults.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    given = defaults | given
    seed, encoding, electrons, proxy = (given[name] for name in ("seed", "encoding", "electrons", "proxy"))
    if given["shots"] is not None and given["precision"] is not None:
        raise FermiscopeError("give the shots or the precision, not both")
    if given["strategy"] is not None:
        require_choice("strategy", given["strategy"], STRATEGIES)
    counts = ("shots", "circuits", "cover", "group_size")
    options: dict[str, Any] = {
        name: given[name] if given[name] is None else require_integer(name, given[name], 1) for name in counts
    }
    options |= {
        "coefficients": given["coefficients"],
        "precision": None if given["precision"] is None else require_real("precision", given["precision"], 1e-100, inf),
        "noise": require_real("noise", given["noise"], 0, 1),
        "effort": require_real("effort", given["effort"], 0, 1000),
        "cutoff": require_real("cutoff", given["cutoff"], 0, inf),
    }
    limits.require_within("shots", options["shots"] or 0, limits.SHOTS)
    recorded: dict[str, Any] = {
        "seed": whole_seed(seed),
        "strategy": given["strategy"],
        "calibration_shots": require_integer("calibration shots", given["calibration_shots"], 0),
        "proxy": proxy if proxy is None or (isinstance(proxy, str) and proxy in ("cisd", "hf")) else "given",
    }
    found = as_target(target, given["qubits"])
    spin_order = given["spin_order"] or _spin_order(found, encoding)
    register = Register(qubits_of(found), encoding or "jordan-wigner", spin_order, given["layout"])
    if electrons is not None:
        electrons = checked_electrons(electrons, register.spin_modes.shape[1])
    if isinstance(found, MolecularHamiltonian):
        electrons = electrons or found.electrons
        found = found if found.electrons == electrons else replace(found, electrons=electrons)
    if recorded["proxy"] == "given":
        if isinstance(proxy, str) and proxy == "ground":
            raise FermiscopeError("a proxy is cisd, hf or a state of your own")
        proxy = resolve_state(proxy, found, register, electrons)[0]
    request = Request(
        target=found,
        register=register,
        rng=np.random.default_rng(recorded["seed"]),
        encoding_is_known=encoding is not None,
        electrons=electrons,
        proxy=proxy,
        **options,
    )
    return request, options | recorded


def plan_from(request: Request, options: dict[str, Any]) -> Plan:
    with one_thread():
        return _with_shots(request, *draft_for(request, options["strategy"]), options)


def _spin_order(target: Target, encoding: str | None) -> str:
    """An operator over numbered modes keeps them whatever this says, so it is safe to detect."""
    if isinstance(target, MolecularHamiltonian):
        return target.spin_order
    if isinstance(target, PauliSum) and encoding is not None:
        try:
            target = to_majorana(target, encoding)
        except FermiscopeError:
            return "blocked"
    interleaves = (
        isinstance(target, MajoranaSum) and not to_molecular(target, "blocked") and to_molecular(target, "interleaved")
    )
    return "interleaved" if interleaves else "blocked"


def _default_strategy(request: Request) -> str:
    if isinstance(request.target, RDM):
        return "balanced" if isinstance(request.target, FermionRDM) else "covering-array"
    if request.molecule is None or not request.molecule.has_real_orbitals:
        return "sorted-insertion"
    if request.electrons is None:
        warn("the electron counts are not known, so the strategy is basis-rotation; with them, far fewer shots will do")
        return "basis-rotation"
    return "optimized-rotations"


def draft_for(request: Request, name: str | None) -> tuple[str, Draft]:
    name = name or _default_strategy(request)
    for option in OWN_OPTIONS:
        if getattr(request, option) is not None and option not in STRATEGIES[name].options:
            takers = ", ".join(other for other, strategy in STRATEGIES.items() if option in strategy.options)
            raise FermiscopeError(f"--{option.replace('_', '-')} is for {takers}, not for {name}")
    try:
        return name, STRATEGIES[name].load()(request)
    except NotApplicableError as error:
        raise NotApplicableError(f"the strategy {name} does not apply: {error}") from None


def _with_shots(request: Request, name: str, draft: Draft, options: dict[str, Any]) -> Plan:
    count, target, precision = len(draft.settings), request.target, request.precision
    shares, variances = draft.shares, draft.variances
    if draft.weights is not None and variances is None:
        variances, predicted_shares = request.predict(draft.settings, draft.weights)
        shares = predicted_shares if shares is None else shares
    shares = np.ones(count) if shares is None else shares
    least = 2 if draft.weights is not None and draft.strata is None else 1
    reserved = 2 * options["calibration_shots"]
    if precision is None:
        total = request.shots or max(DEFAULT_SHOTS, 10 * count) + reserved
    elif variances is not None:
        total = shots_for(precision, shares, variances, least, draft.tails) + reserved
    else:
        assert isinstance(target, RDM)
        unit = worst_error_bound(target, draft.settings, request.register, np.ones(count, np.int64))
        if np.isnan(unit):
            raise FermiscopeError(
                "the circuits drawn miss some operators, so no shots reach that precision; use --cover"
            )
        variances = np.full(count, unit**2 / count)
        total = count * (int(min(1e30, (unit / precision) ** 2)) + 1) + reserved
    setting_shots = allocate(shares, total, least, reserved)
    if draft.strata is not None and precision is not None and draft.variances is not None and total - reserved > count:
        warn(
            f"the scatter between {count:,} random circuits may keep the error above {precision:g}; draw more circuits"
        )
    return Plan(
        target=target,
        strategy=name,
        register=request.register,
        settings=draft.settings,
        setting_shots=setting_shots,
        weights=draft.weights,
        strata=draft.strata,
        tails=draft.tails,
        electrons=request.electrons,
        needs_sector=draft.needs_sector,
        bias_bound=draft.bias_bound,
        predicted_error=None if variances is None else sqrt(predicted_variance(variances, draft.tails, setting_shots)),
        calibration_shots=options["calibration_shots"],
        options=options,
    )
