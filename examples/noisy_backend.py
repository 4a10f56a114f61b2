"""Mitigation on a fake IBM backend, which simulates a real device's gate and readout errors."""

from pyscf import gto, scf
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import fermiscope as fs


def main():
    mean_field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0)).run()
    ansatz = QuantumCircuit(4)  # the ground state, to 1e-6 Ha
    ansatz.ry(-0.2256, 1)
    ansatz.cx(1, 0)
    ansatz.cx(1, 2)
    ansatz.cx(2, 3)
    ansatz.x([0, 2])
    ideal = fs.run(mean_field, ansatz, strategy="basis-rotation").exact

    plan = fs.plan(mean_field, strategy="basis-rotation", shots=100_000, noise=0.05, calibration_shots=20_000)
    sampler = BackendSamplerV2(backend=FakeManilaV2(), options={"seed_simulator": 1})
    counts = fs.collect(plan, ansatz, sampler=sampler)

    errors = {}
    for name, options in {
        "none": {},
        "readout correction": {"correct_readout": True},
        "post-selection": {"post_select": True},
        "both": {"correct_readout": True, "post_select": True},
    }.items():
        energy = fs.estimate(plan, counts, **options)
        errors[name] = abs(energy.value - ideal)
        print(f"{name:20} off by {errors[name]:.4f} +/- {energy.std_error:.4f} Ha, {energy.kept_fraction:.0%} kept")
    return errors


if __name__ == "__main__":
    main()
