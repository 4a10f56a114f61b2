"""IBM's service, answered in this process from the snapshots of its fake backends. The client is IBM's own."""

import io
import json
import socket
import time
from pathlib import Path
from urllib.parse import urlparse

import jwt
import requests
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import QuantumProgramResultModel
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import QiskitRuntimeService
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

CRN = "crn:v1:bluemix:public:quantum-computing:us-east:a/test:test::"
URL = "https://quantum.test"
INSTANCE = {"crn": CRN, "name": "test", "service_plan_unique_id": "plan", "tags": [], "doc": {"extensions": {"a": 1}}}


class IBMService(requests.adapters.BaseAdapter):
    """Its device has the fake backend's wiring and published rates, and none of its noise.

    Attributes:
        jobs: The input of each job by its id.
        sizes: The bytes of each.
        outages: So many of the next look-ups of a job lose their connection.
        failed: The ids of jobs that end in an error. Those in `empty` have no result.
    """

    def __init__(self, fake, monkeypatch):
        self.name = fake.name.replace("fake", "ibm")
        self._configuration = json.loads(Path(fake.dirname, fake.conf_filename).read_text()) | {
            "backend_name": self.name
        }
        self._properties = json.loads(Path(fake.dirname, fake.props_filename).read_text())
        self.jobs = {}
        self.sizes = []
        self.outages = 0
        self.failed = set()
        self.empty = set()
        monkeypatch.setattr(requests.Session, "get_adapter", lambda session, url: self)
        monkeypatch.setattr(socket.socket, "connect", refuse)
        monkeypatch.setattr(socket, "getaddrinfo", refuse)
        monkeypatch.setenv("USAGE_DATA_OPT_OUT", "True")

    def client(self):
        return QiskitRuntimeService("ibm_quantum_platform", "key", instance=CRN, url_resolver=lambda *_: URL)

    def send(self, request, **options):
        answer = self._answer(request.method, urlparse(request.url).path.strip("/").split("/"), request.body)
        response = requests.Response()
        response.status_code = 404 if answer is None else 200
        response.headers["content-type"] = "application/json"
        response.raw = io.BytesIO((answer if isinstance(answer, str) else json.dumps(answer)).encode())
        response.request, response.url = request, request.url
        return response

    def close(self):
        pass

    def _answer(self, method, path, body):
        match path:
            case ["identity", "token"]:
                now = int(time.time())
                return {"access_token": jwt.encode({"iat": now, "exp": now + 3600}, 32 * "k")}
            case [*_, "resources", "search"]:
                return {"items": [INSTANCE]}
            case [*_, "plan"] | ["instances", "usage"]:
                return {}
            case [*_, "backends"]:
                return {"devices": [{"name": self.name}]}
            case [*_, "backends", _, "configuration"]:
                return self._configuration
            case [*_, "backends", _, "properties"]:
                return self._properties
            case [*_, "backends", _, "status"]:
                return {"state": True, "status": "active"}
            case [*_, "usage"]:
                return {}
            case [*_, "jobs"] if method == "POST":
                self.sizes.append(len(body))
                self.jobs[name := f"job{len(self.jobs)}"] = json.loads(body)["params"]
                return {"id": name, "backend": self.name}
            case [*_, "jobs", name] if name in self.jobs:
                return self._look_up(name)
            case [*_, "jobs", name, "results"]:
                return "" if name in self.empty | self.failed else self._run(name)
        return None

    def _look_up(self, name):
        if self.outages:
            self.outages -= 1
            raise requests.ConnectionError("connection reset")
        state = (
            {"status": "Failed", "reason": "the fridge warmed up"} if name in self.failed else {"status": "Completed"}
        )
        return {"id": name, "backend": self.name, "program": {"id": "executor"}, "state": state}

    def program(self, name):
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[self.jobs[name]["schema_version"]]
        return converter.decoder(converter.model.model_validate_json(json.dumps(self.jobs[name])))[0]

    def _run(self, name):
        program = self.program(name)
        for item in program.items:
            if hasattr(item, "samplex"):
                item.samplex.finalize()
        result = run_quantum_program(AerSimulator(), program, SimulatorOptions(angle_decimals=12))
        data = [
            {"results": {key: CompressedTensorModel.from_numpy(array) for key, array in item.items()}, "metadata": {}}
            for item in result
        ]
        return QuantumProgramResultModel(
            data=data,
            metadata={"chunk_timing": []},
            passthrough_data=self.jobs[name]["quantum_program"]["passthrough_data"],
            semantic_role="sampler_v2",
        ).model_dump_json()


def refuse(*arguments, **options):
    raise AssertionError("a test tried to reach the network")
