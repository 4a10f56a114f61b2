"""FCIDUMP files, in the dialects that programs write. docs/inputs.md lists what is read and refused."""

from itertools import pairwise
from typing import Literal, get_args

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_choice, warn
from fermiscope.base.files import FilePath, about, read_text
from fermiscope.formats.fcidump_records import TOLERANCE, ConflictError, Records, fortran_number, parse_records
from fermiscope.formats.namelist import Header, parse_header
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian, checked_electrons

IntegralSymmetry = Literal["eightfold", "fourfold"]

SYMMETRIES: tuple[IntegralSymmetry, ...] = get_args(IntegralSymmetry)
_UNSUPPORTED = {
    "ST": "the Hamiltonian is transcorrelated, so not Hermitian, and no measurement gives its energy",
    "TREL": "relativistic spinor integrals are not supported",
}

Blocks = tuple[list[Records], list[Records]]  # the one-electron blocks and the two-electron ones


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
    limits.require_within("header: NORB", norb, limits.ORBITALS * (1 + header.flag("UHF")), "choose an active space")
    records = parse_records(text, header.end)
    used = records.indices > 0
    records.refuse(
        (records.ranks == 3) | (used[:, 1:] & ~used[:, :-1]).any(axis=1), "no integral has zeros in these places"
    )
    if not (records.ranks == 2).any() and not ((records.ranks == 4).any() and (records.ranks == 0).any()):
        raise FermiscopeError("there are no one-electron integrals; is the file cut short?")
    layout, orbitals, blocks, constants = _layout(header, records, norb)
    limits.require_within("header: NORB", orbitals, limits.ORBITALS, "choose an active space")
    counts = _electrons(header, orbitals) if electrons is None else checked_electrons(electrons, orbitals)
    reading, one_body, two_body = _integrals(header, blocks, orbitals, symmetry)
    doubts = []
    if "offset" in layout:
        doubts.append("indices above NORB were read as beta orbitals")
    if "NPROP" in header.values or "PROPBITLEN" in header.values:
        doubts.append("this is a periodic file; exchange corrections kept in another file are not included")
    if not len(constants) and "CORE" not in header.values:
        doubts.append("there is no constant, so it is taken as 0; check that the file is not cut short")
    hamiltonian = MolecularHamiltonian(
        one_body, two_body, _constant(header, constants), counts, notes=(layout, reading, *doubts)
    )
    for doubt in doubts:
        warn(f"{name}: {doubt}")
    return hamiltonian


def _refuse_unsupported(header: Header) -> None:
    for key in header.values:
        if key in _UNSUPPORTED and header.flag(key):
            raise FermiscopeError(f"header: {key} says that {_UNSUPPORTED[key]}")
        if key.startswith("NPY"):
            raise FermiscopeError(f"header: {key} says that the integrals are in another file; write them as text")
        if key == "VIBRONIC" and " ".join(header.values[key]).strip(".").upper() not in ("0", "F", "FALSE"):
            raise FermiscopeError("header: VIBRONIC says that the Hamiltonian is more than electronic")


def _electrons(header: Header, orbitals: int) -> Electrons:
    total, spin = header.integer("NELEC"), header.integer("MS2") or 0
    if total is None:
        raise FermiscopeError("header: NELEC is missing; give the counts with --electrons ALPHA,BETA")
    alpha, beta = (total + spin + 1) // 2, (total - spin) // 2
    if alpha + beta != total or alpha - beta != spin or not 0 <= min(alpha, beta) <= max(alpha, beta) <= orbitals:
        example = f"{alpha},{beta}" if 0 <= min(alpha, beta) <= max(alpha, beta) <= orbitals else "ALPHA,BETA"
        raise FermiscopeError(
            f"header: NELEC={total} and MS2={spin} give no electron counts for {orbitals} orbitals; "
            f"state them, as in --electrons {example}"
        )
    return alpha, beta


def _layout(header: Header, records: Records, norb: int) -> tuple[str, int, Blocks, Records]:
    """The layout's name, the spatial orbitals, the blocks with indices for those, and the constants."""
    ranks, zeros = records.ranks, np.flatnonzero(records.ranks == 0)
    if header.flag("IUHF") and (len(zeros) > 1 or not header.flag("UHF")):
        records.refuse((records.indices > norb).any(axis=1), f"an index is above NORB={norb}")
        return "unrestricted, in five blocks", norb, _separated_blocks(records, zeros), records[zeros[5:]]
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
        integrals.refuse((indices >= norb).any(axis=1), f"an index is above NORB={norb}")
        blocks = _spin_blocks(integrals, indices % 2, indices // 2, "UHF=.TRUE., but this integral changes a spin")
        return "unrestricted, with interleaved spin orbitals", norb // 2, blocks, constants
    if indices.max() < norb:
        return ("restricted", norb, ([integrals[integrals.ranks == 2]], [integrals[integrals.ranks == 4]]), constants)
    too_large = f"an index is above NORB={norb}"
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
    for (start, stop), rank in zip(pairwise([-1, *zeros[:5], len(records)]), (4, 4, 4, 2, 2, 0), strict=True):
        block = records[start + 1 : stop]
        block.refuse(~np.isin(block.ranks, (1, rank)), "this kind of record does not belong in this IUHF=1 block")
        blocks.append(block[block.ranks == rank])
    return blocks[3:5], [blocks[0], blocks[2], blocks[1]]


def _spin_blocks(integrals: Records, spins: Array, orbitals: Array, complaint: str) -> Blocks:
    is_pair = integrals.ranks == 2
    mixes = (spins[:, 0] != spins[:, 1]) | (spins[:, 2] != spins[:, 3])
    integrals.refuse(mixes & (np.abs(integrals.values) > 1e-12), complaint)
    beta_first = ~is_pair & (spins[:, 0] > spins[:, 2])
    spatial = integrals.with_indices(np.where(beta_first[:, None], orbitals[:, [2, 3, 0, 1]], orbitals) + 1)
    one_body = [spatial[~mixes & is_pair & (spins[:, 0] == spin)] for spin in (0, 1)]
    return one_body, [spatial[~mixes & ~is_pair & (spins[:, 0] + spins[:, 2] == betas)] for betas in range(3)]


def _filled(header: Header, blocks: Blocks, orbitals: int, *, real_orbitals: bool) -> tuple[Array, Array]:
    one_body = [((0, 1), False), ((1, 0), True)][: 1 if header.flag("ITGENERAL") else 2]
    mixed = [((0, 1, 2, 3), False), ((1, 0, 3, 2), True)] + real_orbitals * [
        ((1, 0, 2, 3), False),
        ((0, 1, 3, 2), False),
    ]
    same = mixed + [(order[2:] + order[:2], conjugate) for order, conjugate in mixed]
    if header.flag("IGENERAL"):
        mixed, same = mixed[:1], same[:1]
    h = [block.tensor(orbitals, [*one_body]) for block in blocks[0]]
    g = [block.tensor(orbitals, [*(mixed if i == 1 else same)]) for i, block in enumerate(blocks[1])]
    return (h[0], g[0]) if len(h) == 1 else (np.stack(h), np.stack(g))


def _integrals(
    header: Header, blocks: Blocks, orbitals: int, symmetry: IntegralSymmetry | None
) -> tuple[str, Array, Array]:
    written_complex = np.iscomplexobj(blocks[0][0].values)
    is_complex = any(block.values.imag.any() for kind in blocks for block in kind)
    is_periodic = "NPROP" in header.values or "PROPBITLEN" in header.values
    if symmetry == "eightfold" and is_complex:
        raise FermiscopeError("complex integrals do not have eightfold symmetry")
    if symmetry is None and (is_complex or any(header.integers("SYMLZ")) or (is_periodic and written_complex)):
        symmetry = "fourfold"
    if symmetry is None and is_periodic:
        raise FermiscopeError(
            "header: a periodic file with real values may have real or complex orbitals; give --integral-symmetry"
        )
    conflict = None
    for reading in SYMMETRIES if symmetry is None else (symmetry,):
        try:
            integrals = _filled(header, blocks, orbitals, real_orbitals=reading == "eightfold")
        except ConflictError as error:
            conflict = error
            continue
        if conflict and not written_complex:
            raise FermiscopeError(f"{conflict}; if the orbitals are complex, give --integral-symmetry fourfold")
        note = "every integral listed" if header.flag("IGENERAL") else f"{reading} symmetry"
        return note + (
            ", as every imaginary part is 0" if written_complex and reading == "eightfold" else ""
        ), *integrals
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
