"""The manual's pictures of a comparison, a schedule and an RDM.    python benchmarks/pictures.py"""

from harness import FIGURES

import fermiscope as fs

if __name__ == "__main__":
    FIGURES.mkdir(exist_ok=True)
    known = fs.Symmetries.spin_parities(8) | fs.Symmetries(real=True)
    found = fs.schedule(fs.FermionRDM(2, 8, symmetries=known), strategy="fewest-circuits")
    fs.plot_schedule(found, FIGURES / "schedule.png")
    done = fs.run(fs.FermionRDM(2, 8, symmetries=fs.Symmetries.of(fs.example("h2"))), "example:h2", precision=2e-3)
    fs.plot_rdm(done.result, FIGURES / "rdm.png")
    fs.plot_comparison(fs.compare(fs.example("h2o"), noise=0.01), FIGURES / "compare.png")
