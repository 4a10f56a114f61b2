"""The default strategy on a fake IBM backend, which simulates a real device's gate and readout errors."""

from pyscf import gto, scf
from qiskit import QuantumCircuit

import fermiscope as fs


def main():
    mean_field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0)).run()
    ansatz = QuantumCircuit(4)  # the ground state, to 1e-6 Ha
    ansatz.ry(-0.2256, 1)
    ansatz.cx(1, 0)
    ansatz.cx(1, 2)
    ansatz.cx(2, 3)
    ansatz.x([0, 2])
    ideal = fs.run(mean_field, ansatz).exact

    # The plan picks the best line of qubits and cancels its own gates' noise. Folding sees to that of the ansatz.
    plan = fs.plan(mean_field, device="fake:fez", extrapolate=True, shots=200_000)  # or device=backend
    counts = fs.collect(plan, ansatz, sampler="fake:fez", seed=1)  # or sampler=SamplerV2(backend)
    energy = fs.estimate(plan, counts)

    print(f"{plan.strategy} on qubits {plan.device.qubits}, with {energy.kept_fraction:.0%} of the shots kept")
    print(f"as measured: off by {energy.raw_value - ideal:+.4f} Ha")
    print(f"mitigated:   off by {energy.value - ideal:+.4f} Ha")
    print(f"claimed:     {energy.std_error:.4f} statistical, {energy.systematic_error:.4f} systematic")
    return energy, ideal


if __name__ == "__main__":
    main()
