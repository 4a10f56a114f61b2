"""Search for small Majorana covers and keep any that beats the shipped table.

    python scripts/search_pairings.py ORDER MODES... [--seconds S] [--restarts R] [--seed N]

A cover is sought as the orbit of a few base pairings under a group of affine maps of the points,
which shrinks the search by the order of the group. Simulated annealing rewires the base pairings.
"""

import argparse
import json
import time
from math import comb, gcd
from pathlib import Path

import numba
import numpy as np

from fermiscope.schedules import tables
from fermiscope.schedules.coverage import Demand, prune
from fermiscope.schedules.greedy_cover import choices_for_moves, complete, moved_ranks, pairing_around, rewire
from fermiscope.schedules.subsets import products, rank_rows, subsets

TABLE = Path(tables.__file__).with_name("pairings.json")


def groups(points):
    """Generators: a shift and a multiplier acting on one or more cycles, with up to two points fixed."""
    for cycles in (1, 2, 3):
        for fixed in (0, 1, 2):
            length, left = divmod(points - fixed, cycles)
            if left or length < 3:
                continue
            cycle, place = np.divmod(np.arange(points - fixed), length)
            rest = np.arange(points - fixed, points)
            for multiplier in (m for m in range(1, length) if gcd(m, length) == 1):
                maps = [(place + 1) % length, place * multiplier % length]
                yield [np.concatenate([cycle * length + image, rest]).tolist() for image in maps]


@numba.njit
def anneal(bases, orbit_of, holders, choices, table, steps, temperature, rng):
    missing = (holders == 0).sum()
    old, new = np.empty(2 * len(choices), np.int64), np.empty(2 * len(choices), np.int64)
    for step in range(steps):
        if missing == 0:
            break
        pairing = bases[int(rng.random() * len(bases))]
        i, j = int(rng.random() * len(pairing)), int(rng.random() * len(pairing))
        if i == j:
            continue
        i, j, turns = min(i, j), max(i, j), 1 + int(2 * rng.random())
        moved_ranks(pairing, i, j, choices, table, old)
        for _ in range(turns):
            rewire(pairing, i, j)
        moved_ranks(pairing, i, j, choices, table, new)
        change = exchange(old, new, orbit_of, holders)
        if change <= 0 or rng.random() < np.exp(-change / (temperature * (1 - 0.8 * step / steps))):
            missing += change
        else:
            exchange(new, old, orbit_of, holders)
            for _ in range(3 - turns):
                rewire(pairing, i, j)
    return missing


@numba.njit
def exchange(old, new, orbit_of, holders):
    change = 0
    for t in range(len(old)):
        holders[orbit_of[old[t]]] -= 1
        change += holders[orbit_of[old[t]]] == 0
        change -= holders[orbit_of[new[t]]] == 0
        holders[orbit_of[new[t]]] += 1
    return change


def greedy_bases(count, points, modes, orbit_of, restarts, rng):
    """Each is the best of many hill-climbs."""
    order, bases = points.shape[1] // 2, []
    uncovered = np.ones(orbit_of.max() + 1, bool)
    while len(bases) < count and uncovered.any():
        missing = uncovered[orbit_of]
        starts = points[rng.choice(np.flatnonzero(missing), restarts)]
        tries = np.array([pairing_around(start, modes, missing, 5, rng) for start in starts])
        held = orbit_of[products(tries, order)[0]]
        best = np.argmax([uncovered[np.unique(orbits)].sum() for orbits in held])
        uncovered[held[best]] = False
        bases.append(tries[best])
    return np.array(bases)


def search(order, modes, seconds, restarts, rng):
    table = json.loads(TABLE.read_text())
    demand, key = Demand.everything(modes, order), f"{order},{modes}"
    known = tables.known_pairings(order, modes)
    best = len(known if known is not None else prune(complete(np.zeros((0, modes, 2), np.int16), demand), demand))
    bound = comb(2 * modes, 2 * order) / comb(modes, order)
    options = [(g, elements) for g in groups(2 * modes) if len(elements := tables.generated_group(g)) < best]
    points, deadline = subsets(2 * modes, 2 * order), time.monotonic() + seconds
    while time.monotonic() < deadline and best > np.ceil(bound):
        generators, elements = options[rng.integers(len(options))]
        count = int((best - 1) * rng.uniform(0.93, 1)) // len(elements)
        if count * len(elements) < bound:
            continue
        least = np.min([rank_rows(np.sort(g[points], axis=1), 2 * modes) for g in elements], axis=0)
        orbit_of = np.unique(least, return_inverse=True)[1]
        if restarts:
            bases = greedy_bases(count, points, modes, orbit_of, restarts, rng)
        else:
            bases = np.array([rng.permutation(2 * modes).reshape(modes, 2) for _ in range(count)])
        holders = np.bincount(orbit_of[products(bases, order)[0].ravel()], minlength=orbit_of.max() + 1)
        steps = int(seconds * 3e6 / (10 + comb(modes - 2, order - 1)) / 25)
        temperature = 0.2 if restarts else rng.uniform(0.3, 0.3 + 0.1 * comb(modes - 2, order - 1) ** 0.5)
        anneal(bases, orbit_of, holders, *choices_for_moves(modes, order), steps, temperature, rng)
        entry = {"generators": generators, "bases": bases.reshape(len(bases), -1).tolist()}
        if (size := len(tables.expand_pairings(entry, demand))) < best:
            best, table[key] = size, entry
            rows = (f'"{name}": {json.dumps(table[name], separators=(",", ":"))}' for name in sorted(table))
            TABLE.write_text("{\n" + ",\n".join(rows) + "\n}\n")
    print(f"order {order}, {modes} modes: {best} pairings (bound {bound:.0f})", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("order", type=int)
    parser.add_argument("modes", type=int, nargs="+")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--restarts", type=int, default=0, help="start greedily, with this many tries a base")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for size in arguments.modes:
        search(arguments.order, size, arguments.seconds, arguments.restarts, np.random.default_rng(arguments.seed))
