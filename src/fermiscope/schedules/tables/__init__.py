"""Small schedules found offline by the programs in scripts/."""

import json
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.schedules.coverage import Demand, prune
from fermiscope.schedules.greedy_cover import complete
from fermiscope.schedules.matchings import distinct, to_pairings, to_partners
from fermiscope.schedules.projective_plane import molecular_cliques


@cache
def _table(name: str) -> dict[str, Any]:
    return dict(json.loads(files(__name__).joinpath(name).read_text()))


def generated_group(generators: list[list[int]]) -> Array:
    """Every permutation that the generators make."""
    elements = [tuple(range(len(generators[0])))]
    seen = set(elements)
    for element in elements:
        for generator in generators:
            if (product := tuple(generator[i] for i in element)) not in seen:
                seen.add(product)
                elements.append(product)
    return np.array(elements)


def expand_pairings(entry: dict[str, Any], demand: Demand) -> Array:
    """The orbits of an entry's base pairings, patched where they fall short."""
    orbits = generated_group(entry["generators"])[:, entry["bases"]].reshape(-1, demand.modes, 2)
    return prune(complete(distinct(to_pairings(to_partners(orbits))), demand), demand)


def known_pairings(order: int, modes: int) -> Array | None:
    entry = _table("pairings.json").get(f"{order},{modes}")
    return None if entry is None else expand_pairings(entry, Demand.everything(modes, order))


def known_words(order: int) -> list[Array]:
    """Covering arrays of this strength, as (words, qubits) arrays of 0, 1, 2."""
    entries = _table("words.json").get(str(order), [])
    return [np.array([["XYZ".index(letter) for letter in word] for word in entry], np.int8) for entry in entries]


def best_cliques(orbitals: int) -> Array:
    """Annealed molecular cliques if the table has them, else those of the projective plane."""
    entry = _table("cliques.json").get(str(orbitals))
    if entry is None:
        return molecular_cliques(orbitals)
    return np.array([[int(digit, 16) for digit in clique] for clique in entry]).reshape(-1, 2, orbitals)
