"""Results must be the same to the last bit on any executor."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster
from oracles import random_hamiltonian
from threadpoolctl import threadpool_info, threadpool_limits

import fermiscope as fs
from fermiscope import cli as command_line
from fermiscope.base import workers
from fermiscope.estimation import moments, tally


@pytest.fixture
def everything(rng, tmp_path, monkeypatch):
    monkeypatch.setattr(tally, "_READINGS_IN_A_PART", 2000)
    monkeypatch.setattr(moments, "_PARITIES_IN_A_PART", 20_000)
    hamiltonian, state = random_hamiltonian(4, (2, 1), rng), fs.GaussianState.random(8, seed=rng)
    rdm_plan, energy_plan = fs.plan(fs.FermionRDM(2, 8)), fs.plan(hamiltonian, strategy="projective-plane")

    def results(executor):
        rdms = fs.estimate(rdm_plan, fs.collect(rdm_plan, state, seed=1, executor=executor), executor=executor)
        energy = fs.estimate(energy_plan, fs.collect(energy_plan, seed=1, executor=executor), executor=executor)
        folder = fs.export_circuits(rdm_plan, tmp_path / str(id(executor)), executor=executor).parent
        return (
            [part.tobytes() for part in rdms.packed()],
            energy,
            {path.name: path.read_bytes() for path in folder.iterdir()},
        )

    return results


def test_threads_and_processes(everything):
    with ThreadPoolExecutor(5) as threads, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        assert everything(None) == everything(threads) == everything(processes)


def test_a_dask_cluster_with_a_worker_killed_midway(everything, cli):
    expected, killed = everything(None), []
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())

        def kill_once(label, done, total):
            if label == "Simulating" and done == 2 and not killed:
                killed.append(total)
                os.kill(victim, signal.SIGKILL)

        with fs.on_progress(kill_once):
            assert everything(client.get_executor(pure=False)) == expected
        assert killed[0] > 10 and victim not in client.run(os.getpid).values()
        command = "run example:h2 --strategy projective-plane --seed 1 --json"
        assert cli(f"{command} --scheduler {cluster.scheduler_address}") == cli(command)


@pytest.mark.parametrize(
    "command",
    [
        "plan example:h2 --effort 0.01 -o other.json",
        "run example:h2 --strategy qubit-wise",
        "circuits plan.json -o out",
        "estimate plan.json counts.jsonl",
    ],
)
def test_a_cluster_without_workers_says_so_at_once_and_goes_on_when_one_joins(command, cli, monkeypatch):
    cli("plan example:h2 --strategy qubit-wise -o plan.json")
    cli("collect plan.json -o counts.jsonl")
    monkeypatch.setattr(workers, "_PATIENCE", 0.05)
    said = []
    with LocalCluster(
        n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:

        def add_a_worker(kind, message):
            said.append(str(message))
            cluster.scale(1)

        monkeypatch.setattr(command_line, "_say", add_a_worker)
        rescue = threading.Timer(60, add_a_worker, ["", "it waited in silence"])
        rescue.start()
        try:
            cli(f"{command} --scheduler {cluster.scheduler_address}")
        finally:
            rescue.cancel()
        assert f"{cluster.scheduler_address} has no workers" in said[0]


def test_blas_keeps_to_one_thread_until_the_last_task_has_ended():
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    first, second = workers.one_thread(), workers.one_thread()
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        meanwhile = blas_threads()
        second.__exit__(None, None, None)
        assert 2 in before and meanwhile == {1} and blas_threads() == before
