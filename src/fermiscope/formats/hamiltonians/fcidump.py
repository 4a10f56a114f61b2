"""FCIDUMP files, in the dialects that programs write. docs/input-details.md lists what is read and refused."""

from itertools import pairwise
from typing import Literal, NamedTuple, get_args

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_choice, warn
from fermiscope.base.files import FilePath, about, read_text
from fermiscope.formats.hamiltonians.fcidump_records import (
    TOLERANCE,
    ConflictError,
    Records,
    fortran_number,
    parse_records,
)
from fermiscope.formats.hamiltonians.namelist import Header, parse_header
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian, checked_electrons

IntegralSymmetry = Literal["eightfold", "fourfold"]

SYMMETRIES: tuple[IntegralSymmetry, ...] = get_args(IntegralSymmetry)
_UNSUPPORTED = {
    "ST": "the Hamiltonian is transcorrelated, so not Hermitian, and no measurement gives its energy",
    "TREL": "relativistic spinor integrals are not supported",
}

Order = tuple[tuple[int, ...], bool]  # an order of the indices, and whether it conjugates the integral


class Blocks(NamedTuple):
    """One block of each kind if restricted. Otherwise α and β, and αα, αβ and ββ."""

    one_body: list[Records]
    two_body: list[Records]


def read_fcidump(
    path: FilePath, *, electrons: Electrons | None = None, symmetry: IntegralSymmetry | None = None
) -> MolecularHamiltonian:
    """Read restricted or unrestricted, real or complex integrals.

    Args:
        path: An FCIDUMP file, which may be gzipped.
        electrons: The (alpha, beta) counts, in place of the header's.
        symmetry: "eightfold" for real orbitals or "fourfold" for complex ones, where the file does not say.

    Returns:
        The Hamiltonian, whose `notes` say how the file was read.
    """
    with about(path):
        return parse_fcidump(read_text(path), electrons, symmetry, str(path))


def parse_fcidump(
    text: str, electrons: Electrons | None, symmetry: IntegralSymmetry | None, name: str
) -> MolecularHamiltonian:
    if symmetry is not None:
        require_choice("integral symmetry", symmetry, SYMMETRIES)
    header = parse_header(text)
    _refuse_unsupported(header)
    norb = header.integer("NORB")
    if norb is None or norb < 1:
        raise FermiscopeError("header: NORB is missing or not positive")
    most = 2 * limits.ORBITALS if header.flag("UHF") else limits.ORBITALS  # UHF counts spin orbitals
    limits.require_within("header: NORB", norb, most, "choose an active space")
    records = parse_records(text, header.end)
    _require_integrals(records)
    layout, orbitals, blocks, constants = _layout(header, records, norb)
    limits.require_within("header: NORB", orbitals, limits.ORBITALS, "choose an active space")
    if electrons is None:
        electrons = _electrons(header, orbitals)
    electrons = checked_electrons(electrons, orbitals)
    reading, one_body, two_body = _integrals(header, blocks, orbitals, symmetry)
    caveats = []
    if "offset" in layout:
        caveats.append("indices above NORB were read as beta orbitals")
    if _is_periodic(header):
        caveats.append("this is a periodic file; exchange corrections kept in another file are not included")
    if not len(constants) and "CORE" not in header.values:
        caveats.append("there is no constant, so it is taken as 0; check that the file is not cut short")
    constant = _constant(header, constants)
    hamiltonian = MolecularHamiltonian(one_body, two_body, constant, electrons, notes=(layout, reading, *caveats))
    for caveat in caveats:
        warn(f"{name}: {caveat}")
    return hamiltonian


def _is_periodic(header: Header) -> bool:
    return "NPROP" in header.values or "PROPBITLEN" in header.values


def _require_integrals(records: Records) -> None:
    ranks = records.ranks
    used = records.indices > 0
    has_gap = (used[:, 1:] & ~used[:, :-1]).any(axis=1)
    records.refuse((ranks == 3) | has_gap, "no integral has zeros in these places")
    # The constant comes last, so a file that has it was not cut short.
    looks_whole = (ranks == 4).any() and (ranks == 0).any()
    if not (ranks == 2).any() and not looks_whole:
        raise FermiscopeError("there are no one-electron integrals; is the file cut short?")


def _refuse_unsupported(header: Header) -> None:
    for key in header.values:
        if key in _UNSUPPORTED and header.flag(key):
            raise FermiscopeError(f"header: {key} says that {_UNSUPPORTED[key]}")
        if key.startswith("NPY"):
            raise FermiscopeError(f"header: {key} says that the integrals are in another file; write them as text")
        if key == "VIBRONIC" and " ".join(header.values[key]).strip(".").upper() not in ("0", "F", "FALSE"):
            raise FermiscopeError("header: VIBRONIC says that the Hamiltonian is more than electronic")


def _electrons(header: Header, orbitals: int) -> Electrons:
    total = header.integer("NELEC")
    spin = header.integer("MS2") or 0
    if total is None:
        raise FermiscopeError("header: NELEC is missing; give the counts with --electrons ALPHA,BETA")
    alpha = (total + spin + 1) // 2
    beta = (total - spin) // 2
    fit = 0 <= alpha <= orbitals and 0 <= beta <= orbitals
    if alpha + beta != total or alpha - beta != spin or not fit:
        example = f"{alpha},{beta}" if fit else "ALPHA,BETA"
        raise FermiscopeError(
            f"header: NELEC={total} and MS2={spin} give no electron counts for {orbitals} orbitals; "
            f"state them, as in --electrons {example}"
        )
    return alpha, beta


def _layout(header: Header, records: Records, norb: int) -> tuple[str, int, Blocks, Records]:
    """The layout's name, the spatial orbitals, the blocks with indices for those, and the constants."""
    ranks = records.ranks
    zeros = np.flatnonzero(ranks == 0)
    too_large = f"an index is above NORB={norb}"
    if header.flag("IUHF") and (len(zeros) > 1 or not header.flag("UHF")):
        # Some programs set IUHF and write one list, with the beta orbitals numbered after the alpha ones.
        is_one_list = len(zeros) <= 1 and (records.indices > norb).any()
        if not is_one_list:
            records.refuse((records.indices > norb).any(axis=1), f"{too_large}, which IUHF takes as spatial")
            return "unrestricted, in five blocks", norb, _separated_blocks(records, zeros), records[zeros[5:]]
        too_large = f"with IUHF and no blocks, the indices must be of {2 * norb} spin orbitals, alpha and then beta"
    constants = records[zeros]
    separates = len(zeros) > 1 and not constants.values[0] and (ranks[zeros[0] : zeros[-1]] > 1).any()
    if separates or (constants.values != constants.values[:1]).any():
        constants.refuse(
            np.arange(len(zeros)) == 1, "a second 0 0 0 0 record; unrestricted blocks need IUHF=1 in the header"
        )
    integrals = records[ranks > 1]
    indices = integrals.indices - 1
    if header.flag("UHF"):
        if norb % 2:
            raise FermiscopeError(f"header: UHF=.TRUE. counts spin orbitals, but NORB={norb} is odd")
        integrals.refuse((indices >= norb).any(axis=1), too_large)
        blocks = _spin_blocks(integrals, indices % 2, indices // 2, "UHF=.TRUE., but this integral changes a spin")
        return "unrestricted, with interleaved spin orbitals", norb // 2, blocks, constants
    if indices.max() < norb:
        blocks = Blocks([integrals[integrals.ranks == 2]], [integrals[integrals.ranks == 4]])
        return "restricted", norb, blocks, constants
    integrals.refuse((indices >= 2 * norb).any(axis=1), too_large)
    blocks = _spin_blocks(integrals, indices // norb, indices % norb, too_large)
    # A wrong NORB can look like offset beta orbitals, but not with every block filled.
    if not all(len(block) for kind in blocks for block in kind):
        integrals.refuse((indices >= norb).any(axis=1), too_large)
    return "unrestricted, with beta indices offset by NORB", norb, blocks, constants


def _separated_blocks(records: Records, zeros: Array) -> Blocks:
    if len(zeros) not in (5, 6) or records.values[zeros[:5]].any():
        raise FermiscopeError(
            "header: IUHF=1 needs five blocks, each closed by a zero 0 0 0 0 record; "
            "the file may be cut short, or hold spinors, which are not supported"
        )
    blocks = []
    edges = [-1, *zeros[:5], len(records)]
    for (start, stop), rank in zip(pairwise(edges), (4, 4, 4, 2, 2, 0), strict=True):
        block = records[start + 1 : stop]
        block.refuse(~np.isin(block.ranks, (1, rank)), "this kind of record does not belong in this IUHF=1 block")
        blocks.append(block[block.ranks == rank])
    alpha, beta, mixed, h_alpha, h_beta, _ = blocks
    return Blocks([h_alpha, h_beta], [alpha, mixed, beta])


def _spin_blocks(integrals: Records, spins: Array, orbitals: Array, complaint: str) -> Blocks:
    is_pair = integrals.ranks == 2
    mixes = (spins[:, 0] != spins[:, 1]) | (spins[:, 2] != spins[:, 3])
    integrals.refuse(mixes & (np.abs(integrals.values) > 1e-12), complaint)
    beta_first = ~is_pair & (spins[:, 0] > spins[:, 2])
    alpha_first = np.where(beta_first[:, None], orbitals[:, [2, 3, 0, 1]], orbitals)
    spatial = integrals.with_indices(alpha_first + 1)
    beta_pairs = spins[:, 0] + spins[:, 2]
    one_body = [spatial[~mixes & is_pair & (spins[:, 0] == spin)] for spin in (0, 1)]
    two_body = [spatial[~mixes & ~is_pair & (beta_pairs == count)] for count in range(3)]
    return Blocks(one_body, two_body)


def _two_body_orders(header: Header, *, real_orbitals: bool, same_spin: bool) -> list[Order]:
    """The orders of its indices that a two-electron record stands for."""
    orders: list[Order] = [((0, 1, 2, 3), False)]
    if header.flag("IGENERAL"):
        return orders
    orders.append(((1, 0, 3, 2), True))
    if real_orbitals:
        orders += [((1, 0, 2, 3), False), ((0, 1, 3, 2), False)]
    if same_spin:
        orders += [(order[2:] + order[:2], conjugate) for order, conjugate in orders]
    return orders


def _filled(header: Header, blocks: Blocks, orbitals: int, *, real_orbitals: bool) -> tuple[Array, Array]:
    one_body_orders: list[Order] = [((0, 1), False)]
    if not header.flag("ITGENERAL"):
        one_body_orders.append(((1, 0), True))
    same = _two_body_orders(header, real_orbitals=real_orbitals, same_spin=True)
    mixed = _two_body_orders(header, real_orbitals=real_orbitals, same_spin=False)
    h = [block.tensor(orbitals, one_body_orders) for block in blocks.one_body]
    if len(h) == 1:
        return h[0], blocks.two_body[0].tensor(orbitals, same)
    g = [block.tensor(orbitals, orders) for block, orders in zip(blocks.two_body, (same, mixed, same), strict=True)]
    return np.stack(h), np.stack(g)


def _integrals(
    header: Header, blocks: Blocks, orbitals: int, symmetry: IntegralSymmetry | None
) -> tuple[str, Array, Array]:
    """A note on the symmetry that was used, and the one- and two-electron integrals."""
    written_complex = np.iscomplexobj(blocks.one_body[0].values)
    is_complex = any(block.values.imag.any() for kind in blocks for block in kind)
    is_periodic = _is_periodic(header)
    if symmetry == "eightfold" and is_complex:
        raise FermiscopeError("complex integrals do not have eightfold symmetry")
    if symmetry is None and (is_complex or any(header.integers("SYMLZ")) or (is_periodic and written_complex)):
        symmetry = "fourfold"
    if symmetry is None and is_periodic:
        raise FermiscopeError(
            "header: a periodic file with real values may have real or complex orbitals; give --integral-symmetry"
        )
    conflict = None
    readings = SYMMETRIES if symmetry is None else (symmetry,)
    for reading in readings:
        try:
            one_body, two_body = _filled(header, blocks, orbitals, real_orbitals=reading == "eightfold")
        except ConflictError as error:
            conflict = error
            continue
        if conflict and not written_complex:
            raise FermiscopeError(f"{conflict}; if the orbitals are complex, give --integral-symmetry fourfold")
        note = "every integral listed" if header.flag("IGENERAL") else f"{reading} symmetry"
        if written_complex and reading == "eightfold":
            note += ", as every imaginary part is 0"
        return note, one_body, two_body
    raise FermiscopeError(
        f"{conflict}: the Hamiltonian is not Hermitian (a transcorrelated one, perhaps), or the file is damaged"
    )


def _constant(header: Header, constants: Records) -> float:
    constants.refuse(
        np.abs(constants.values.imag) > TOLERANCE, "the constant is complex, so the Hamiltonian is not Hermitian"
    )
    body = float(constants.values[0].real) if len(constants) else 0.0
    core = fortran_number(" ".join(header.values.get("CORE", ["0"])))
    if body and core and abs(body - core) > 1e-9:
        raise FermiscopeError(f"header: CORE={core} contradicts the constant {body} among the records")
    return body or core
