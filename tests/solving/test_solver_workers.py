"""Planning on a cluster gives the same plan to the last bit, and sends its large arrays once."""

import operator
import os
import pickle

import numpy as np
import pytest
from distributed import Client, LocalCluster
from oracles import random_hamiltonian

import fermiscope as fs
from fermiscope.solving.workers import solver_workers
from fermiscope.strategies.rotations import optimized_rotations


class Metered:
    """A cluster's executor, with a list of the bytes in each task."""

    def __init__(self, client):
        self.executor = client.get_executor(pure=False)
        self.sizes = []

    def submit(self, *call):
        self.sizes.append(len(pickle.dumps(call)))
        return self.executor.submit(*call)


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


PLANS = {
    "dense": lambda h: (h, {}),
    "large": lambda h: (h, {}),
    "several": lambda h: ([h, fs.MolecularHamiltonian(h.one_body, 0 * h.two_body)], {}),
    "rdm": lambda h: (fs.MolecularRDM(h, order=2), {}),
    "device": lambda h: (h, {"device": fs.Device(0.002), "strategy": "optimized-rotations"}),
}


@pytest.mark.parametrize("kind", PLANS)
def test_the_plan_is_the_same_on_a_cluster(kind, client, rng, tmp_path, monkeypatch):
    if kind == "large":
        monkeypatch.setattr(optimized_rotations, "_DENSE_CONSTRAINTS", 0)
    target, options = PLANS[kind](random_hamiltonian(3, (2, 1), rng))
    cluster = Metered(client)
    for name, executor in (("here", None), ("there", cluster)):
        fs.save_plan(fs.plan(target, effort=0.01, executor=executor, **options), tmp_path / name)
    assert (tmp_path / "here").read_bytes() == (tmp_path / "there").read_bytes()
    assert len(cluster.sizes) > 20


def test_a_large_owner_travels_once_and_again_only_when_it_changes(client, rng):
    table = rng.normal(size=100_000)
    cluster = Metered(client)
    with solver_workers(cluster) as workers:
        assert list(workers.map(table.item, range(5))) == table[:5].tolist()
        assert list(workers.map(table.item, range(5, 9))) == table[5:9].tolist()
        assert sum(size > table.nbytes for size in cluster.sizes) == 1
        table[0] = 7
        assert list(workers.map(table.item, [0])) == [7]
        assert sum(size > table.nbytes for size in cluster.sizes) == 2


def test_the_work_runs_in_the_other_process_and_its_errors_come_back(client):
    with solver_workers(client.get_executor(pure=False)) as workers:
        assert list(workers.map(operator.call, [os.getpid])) == list(client.run(os.getpid).values())
        with pytest.raises(np.linalg.LinAlgError):
            list(workers.map(np.linalg.cholesky, [-np.eye(2)]))


def test_something_that_is_no_executor_is_refused():
    with pytest.raises(fs.FermiscopeError, match="executor takes a concurrent"):
        fs.plan(fs.example("h2"), executor=4)
