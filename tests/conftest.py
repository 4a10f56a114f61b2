import gc
import json
import os

# Tests run in parallel processes, which library threads would only crowd.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from fermiscope.cli import main

pytest.register_assert_rewrite("oracles")

# No timing checks, since the first example of a property may have to compile a kernel.
settings.register_profile(
    "quick",
    max_examples=50,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=2000, derandomize=False)
settings.load_profile("quick")


def pytest_collection_finish():
    """The toolkits that the tests import hold millions of objects, which every garbage collection would visit."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in a scratch folder. Returns its JSON or text, or its one-line error if `fails`."""
    monkeypatch.chdir(tmp_path)

    def call(line, *, fails=False):
        status = main(line.split())
        out, call.stderr = capsys.readouterr()
        if fails:
            assert (status, out, call.stderr.count("\n")) == (2, "", 1), call.stderr
            return call.stderr
        assert status == 0, call.stderr
        return json.loads(out) if "--json" in line else out

    return call
