"""Search for small covering arrays and keep any that beats what the library can already build.

    python scripts/search_words.py ORDER QUBITS... [--seconds S] [--seed N]

Attempts alternate between a hash family and simulated annealing of a few base words, whose orbit
under a group of qubit and letter permutations, with some constant words, is the array.
"""

import argparse
import json
import time
from math import comb, gcd
from pathlib import Path

import numba
import numpy as np

from fermiscope.schedules import tables
from fermiscope.schedules.covering_arrays import all_words, covering_array, hash_family_array
from fermiscope.schedules.matchings import distinct
from fermiscope.schedules.subsets import rank_rows, subsets

TABLE = Path(tables.__file__).with_name("words.json")


def draw_group(qubits, rng):
    """Permutations of the cells 3·qubit + letter: cyclic on the qubits, perhaps twisted by the letters."""
    fixed = rng.choice([0, 0, 1])
    length = rng.choice([d for d in range(1, qubits + 1) if (qubits - fixed) % d == 0])
    cycle, place = np.divmod(np.arange(qubits - fixed), length)
    multiplier = rng.choice([m for m in range(1, length + 1) if gcd(m, length) == 1])
    renamings = [[0, 1, 2], [0, 1, 2], [1, 2, 0], [0, 2, 1]]
    generators = []
    for image in ((place + 1) % length, place * multiplier % length, place)[:: rng.choice([1, 2])]:
        moved = np.concatenate([cycle * length + image, np.arange(qubits - fixed, qubits)])
        cells = 3 * moved[:, None] + renamings[rng.integers(4)]
        if fixed and rng.random() < 0.5:
            cells[-1] = 3 * moved[-1] + np.array(renamings[rng.integers(4)])
        generators.append(cells.ravel().tolist())
    return tables.generated_group(generators)


def cell_ranks(cells, qubits):
    cells = np.sort(cells, axis=-1)
    order = cells.shape[-1]
    return rank_rows(cells // 3, qubits) * 3**order + cells % 3 @ 3 ** np.arange(order)


@numba.njit
def set_letter(word, qubit, letter, chosen, members, orbit_of, holders):
    change, order = 0, chosen.shape[1]
    for s in members[qubit]:
        old = new = s
        for place in range(order - 1, -1, -1):
            q = chosen[s, place]
            old, new = 3 * old + word[q], 3 * new + (letter if q == qubit else word[q])
        holders[orbit_of[old]] -= 1
        change += holders[orbit_of[old]] == 0
        change -= holders[orbit_of[new]] == 0
        holders[orbit_of[new]] += 1
    word[qubit] = letter
    return change


@numba.njit
def anneal(bases, chosen, members, orbit_of, holders, steps, temperature, rng):
    missing = (holders == 0).sum()
    for step in range(steps):
        if missing == 0:
            break
        word, qubit = bases[int(rng.random() * len(bases))], int(rng.random() * bases.shape[1])
        before = word[qubit]
        letter = (before + 1 + int(2 * rng.random())) % 3
        change = set_letter(word, qubit, letter, chosen, members, orbit_of, holders)
        if change <= 0 or rng.random() < np.exp(-change / (temperature * (1 - 0.7 * step / steps))):
            missing += change
        else:
            set_letter(word, qubit, before, chosen, members, orbit_of, holders)
    return missing


def symmetric_attempt(qubits, order, best, steps, rng):
    group = draw_group(qubits, rng)
    constant = 3 * np.arange(qubits) + np.arange(rng.choice([0, 1, 3]))[:, None]
    constant = distinct(np.sort(group[:, constant].reshape(-1, qubits), axis=1))
    count = (best - 1 - len(constant)) // len(group)
    if count < 1 or count * len(group) + len(constant) < 0.75 * best:
        return None
    chosen = subsets(qubits, order)
    cells = (3 * chosen[:, None] + all_words(order)[:, ::-1]).reshape(-1, order)
    least = np.arange(len(cells))
    for element in group:
        least = np.minimum(least, cell_ranks(element[cells], qubits))
    orbit_of = np.unique(least, return_inverse=True)[1]
    bases = rng.integers(3, size=(count, qubits))
    held = cell_ranks(np.vstack([constant, 3 * np.arange(qubits) + bases])[:, chosen], qubits)
    holders = np.bincount(orbit_of[held.ravel()], minlength=orbit_of.max() + 1)
    members = np.argsort(chosen.ravel(), kind="stable").reshape(qubits, -1) // order
    steps = min(steps // comb(qubits - 1, order - 1), 20 * (count * qubits) ** 2)
    if anneal(bases, chosen, members, orbit_of, holders, steps, rng.uniform(0.4, 0.4 * order), rng):
        return None
    orbits = group[:, 3 * np.arange(qubits) + bases].reshape(-1, qubits)
    return distinct(np.vstack([constant, np.sort(orbits, axis=1)]) % 3)


def save(order, words):
    table = json.loads(TABLE.read_text())
    entries = [e for e in table.get(str(order), []) if len(e) < len(words) or len(e[0]) > words.shape[1]]
    entries.append(["".join("XYZ"[letter] for letter in word) for word in words])
    table[str(order)] = sorted(entries, key=len)
    TABLE.write_text(json.dumps(table, indent=0, sort_keys=True) + "\n")
    tables._table.cache_clear()
    covering_array.cache_clear()


def search(order, qubits, seconds, rng):
    best, start = len(covering_array(qubits, order)), time.monotonic()
    steps = int(seconds * 2e6)
    words = hash_family_array(qubits, order, 30 * steps, rng) if order > 2 else None
    while time.monotonic() < start + seconds or words is not None:
        if words is not None and len(words) < best:
            best = len(words)
            save(order, words)
        in_time = time.monotonic() < start + seconds
        words = symmetric_attempt(qubits, order, best, steps, rng) if in_time else None
    print(f"order {order}, {qubits} qubits: {best} words", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("order", type=int)
    parser.add_argument("qubits", type=int, nargs="+")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for size in arguments.qubits:
        search(arguments.order, size, arguments.seconds, np.random.default_rng(arguments.seed))
