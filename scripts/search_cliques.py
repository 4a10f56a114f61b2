"""Anneal molecular cliques for Hamiltonians with no zero integral, and keep any that beats the table.

python scripts/search_cliques.py ORBITALS... [--moves M] [--seed N]
"""

import argparse
import json
from pathlib import Path

import numpy as np

from fermiscope.schedules import tables
from fermiscope.schedules.clique_search import holders_of, shrink_cliques
from fermiscope.schedules.projective_plane import molecular_cliques

TABLE = Path(tables.__file__).with_name("cliques.json")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("orbitals", type=int, nargs="+")
    parser.add_argument("--moves", type=int, default=10_000_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    table = json.loads(TABLE.read_text())
    for n in arguments.orbitals:
        needed = holders_of(molecular_cliques(n)) > 0
        start = tables.best_cliques(n)
        cliques = shrink_cliques(start, needed, arguments.moves, np.random.default_rng(arguments.seed))
        if len(cliques) < len(start):
            table[str(n)] = ["".join(f"{p:x}" for p in clique.ravel()) for clique in cliques]
            TABLE.write_text(json.dumps(table, indent=0, sort_keys=True) + "\n")
        print(f"{n} orbitals: {len(cliques)} cliques", flush=True)
