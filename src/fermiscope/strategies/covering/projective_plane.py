"""`projective-plane`: the cliques of Inoue et al. (2023), read after a network of fermionic swaps.

With T_u for A_pq (p < q) or n_p, H = c + Σ h_u T_u + Σ_{u<v} G_uv T_u T_v, where u and v share no
spin orbital: normal ordering turns A_pq A_qr into −A_pr n_q and A_pq A_pq into −2 n_p n_q. Each n_p is
taken relative to its Hartree-Fock value, which changes no mean and leaves less to fluctuate.
"""

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import NotApplicableError
from fermiscope.base.progress import track
from fermiscope.circuits.mode_networks import decoded_depth, native_depth
from fermiscope.operators.encodings import Encoding
from fermiscope.operators.register import Register
from fermiscope.plans.estimators import SymmetricRDM
from fermiscope.plans.targets import FermionRDM
from fermiscope.plans.weights import Weights, low_order_masks
from fermiscope.schedules.clique_search import element_numbers, holders_of
from fermiscope.schedules.projective_plane import molecular_cliques, one_body_cliques
from fermiscope.settings.decoded_swaps import DecodedSwaps
from fermiscope.settings.mode_swaps import ModeSwaps
from fermiscope.settings.pauli_words import BELL, X, Z
from fermiscope.strategies.request import Draft, Request


def draft(request: Request) -> Draft:
    target = request.problem.target
    if isinstance(target, FermionRDM):
        return _for_symmetric_rdm(target, request.problem.register)
    return CliqueTerms(request).draft(molecular_cliques(request.problem.real_molecule().orbitals))


def _for_symmetric_rdm(rdm: FermionRDM, register: Register) -> Draft:
    """Their (40): every T_u and T_u T_v."""
    if rdm.order > 2 or rdm.modes % 2:
        raise NotApplicableError("it measures the symmetric part of a 1- or 2-RDM, with two modes for each orbital")
    cliques = one_body_cliques(register.orbitals) if rdm.order == 1 else molecular_cliques(register.orbitals)
    return Draft(_settings(_partners(cliques, register), register.encoder), SymmetricRDM())


class CliqueTerms:
    """The Hamiltonian as c + linear·δ + ½ δᵀ pairs δ in the deviations δ = T − centre."""

    def __init__(self, request: Request) -> None:
        self.request, hamiltonian = request, request.problem.real_molecule()
        self.numbers = element_numbers(hamiltonian.orbitals)
        high, low = np.tril_indices(hamiltonian.orbitals)
        one_body, (alpha, mixed, beta) = hamiltonian.spin_blocks()
        opposite = mixed[low, high][:, low, high]
        self.pairs = np.block([[_same_spin(alpha, low, high), opposite], [opposite.T, _same_spin(beta, low, high)]])
        bare = np.concatenate([h[low, high] for h in one_body])
        reference = request.reference()
        filling = np.full((2, len(low)), 0.5) if reference is None else reference.densities()[:, low, high]
        self.centre = (filling * (low == high)).ravel()
        self.linear = bare + self.pairs @ self.centre
        self.constant = hamiltonian.constant + float((bare + self.linear) @ self.centre) / 2
        self.bias_bound = 0.0
        for table in (self.linear, self.pairs):
            small = np.abs(table) < request.options["cutoff"]
            self.bias_bound += float(np.abs(table[small]).sum())
            table[small] = 0

    def needed(self) -> Array:
        return np.asarray((self.pairs != 0) | np.diag(self.linear != 0))

    def draft(self, cliques: Array) -> Draft:
        register = self.request.problem.register
        modes = register.spin_modes
        partners = _partners(cliques, register)
        settings = _settings(partners, register.encoder)
        # A_pq = −½ (Γ(2p, 2q+1) + Γ(2q, 2p+1)) and n_p = ½ − ½ Γ(2p, 2p+1): one such Γ for each mode.
        generators = np.stack(np.broadcast_arrays(2 * np.arange(register.qubits), 2 * partners + 1), axis=2).astype(
            np.int16
        )
        elements = np.empty_like(partners)
        elements[:, modes] = self.numbers[np.arange(2)[:, None], np.arange(modes.shape[1]), cliques]
        readouts = [settings.images(s, register).multiply(generators[s]) for s in range(len(cliques))]
        first, second, _ = low_order_masks(register.qubits)

        def split(shares: Array) -> Weights:
            holders, rows, constant = holders_of(cliques, shares), [], self.constant
            for s in track("Weighting cliques", range(len(cliques)), len(cliques)):
                own, masks = elements[s], readouts[s].z
                block = np.ix_(own, own)
                linear, pairs = (
                    shares[s] * self.linear[own] / holders[own, own],
                    shares[s] * self.pairs[block] / holders[block],
                )
                offset = np.where(partners[s] == np.arange(len(own)), 0.5 - self.centre[own], 0)
                slope = (2 - readouts[s].phase) * -0.5
                constant += linear @ offset + offset @ pairs @ offset / 2
                coefficients = [slope * (linear + pairs @ offset), pairs[first, second] * slope[first] * slope[second]]
                rows.append((np.vstack([masks, masks[first] ^ masks[second]]), np.concatenate(coefficients)))
            return Weights.from_rows(rows, float(constant))

        return self.request.settled(settings, split, self.bias_bound)


def _same_spin(g: Array, low: Array, high: Array) -> Array:
    p, q, r, s = low[:, None], high[:, None], low, high
    # Where one element is a number, the exchange integral is what the overlapping products leave.
    table = g[p, q, r, s] - np.where((p == q) | (r == s), g[p, r, q, s], 0)
    return np.where((p == r) | (p == s) | (q == r) | (q == s), 0, table)


def _partners(cliques: Array, register: Register) -> Array:
    """(S, modes): the mode that each is paired with, from (S, 2, orbitals) cliques."""
    modes = register.spin_modes
    partners = np.empty((len(cliques), register.qubits), np.int64)
    partners[:, modes] = np.take_along_axis(modes[None], cliques, axis=2)
    return partners


def _settings(partners: Array, encoding: Encoding) -> ModeSwaps:
    """Under Bravyi-Kitaev, a clique is read after decoding unless it is as shallow in the encoding itself."""
    native = _swaps(partners, encoding)
    if encoding.name != "bravyi-kitaev":
        return native
    plain = _swaps(partners, Encoding("jordan-wigner", encoding.modes))
    decoded = np.zeros(len(partners), bool)
    for s in track("Choosing circuits", range(len(partners)), len(partners)):
        bell_readout = [(qubit, qubit + 1) for qubit in np.flatnonzero(plain.letters[s] == BELL).tolist()]
        depth = decoded_depth(plain.sources[s], encoding, bell_readout)
        decoded[s] = depth < native_depth(native.sources[s], encoding, depth)
    sources = np.where(decoded[:, None], plain.sources, native.sources)
    letters = np.where(decoded[:, None], plain.letters, native.letters)
    return DecodedSwaps(sources, letters, decoded)


def _swaps(partners: Array, encoding: Encoding) -> ModeSwaps:
    """Bring each pair together, in the order of midpoints; then Bell readout, or a Hadamard on its first qubit."""
    modes = np.arange(partners.shape[1])
    neighbours = partners.copy()
    if encoding.name == "bravyi-kitaev":  # its pairs must start on even qubits, so lone modes go in twos as well
        setting, mode = (found.reshape(-1, 2) for found in np.nonzero(partners == modes))
        neighbours[setting, mode] = mode[:, ::-1]
    # Around one midpoint, the pair from farthest apart goes in the middle, and the others to either side in turn.
    distances = np.abs(modes - neighbours)
    off_centre = (len(modes) - distances) * np.where(distances // 2 % 2, 1, -1)
    sources = np.lexsort((off_centre, modes + neighbours))
    starts_pair = np.take_along_axis(partners > modes, sources, axis=1)
    letters = np.where(starts_pair, BELL if encoding.name == "jordan-wigner" else X, Z)
    return ModeSwaps(sources.astype(np.int16), letters.astype(np.int8))
