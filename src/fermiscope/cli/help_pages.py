"""What `--help` adds to the commands' own declarations: the options' groups, and an example of each command."""

from typing import Any

from typer.core import TyperCommand

_OTHERS = "Common options"
# An option that is not listed comes under the title above, before these.
_GROUPS = {
    "Reading the file": "label_order integral_symmetry basis charge spin active unit frame",
    "Electrons and qubits": "electrons parity qubits encoding spin_order layout",
    "RDMs and other observables": "rdm modes spin_summed symmetries qubit_rdm also also_precision observable",
    "Noise": "noise calibration_shots post_select correct_readout no_mitigation",
    "Choosing the mitigation by hand": "final_rotation merge extrapolate reference determinant",
    "Choosing a strategy": "strategy proxy effort adapt",
    "Tuning a strategy": "cutoff circuits cover group_size group_span coefficients method groups",
    "Jobs": "max_job_shots max_job_circuits max_circuit_shots resubmit scheduler",
    "Output": "file_format project plot as_json help",
}
_TITLES = {name: title for title, names in _GROUPS.items() for name in names.split()}

# In this order, each uses the files of those before it.
EXAMPLES = {
    "run": "example:h2 --precision 1.6e-3",
    "plan": "example:h2 --shots 1e5 -o plan.json",
    "circuits": "plan.json -o circuits --format qasm3",
    "collect": "plan.json --state hf -o counts.jsonl",
    "submit": "plan.json --state ansatz.qpy --sampler ibm:ibm_fez -o jobs.jsonl",
    "fetch": "plan.json jobs.jsonl --sampler ibm:ibm_fez",
    "estimate": "plan.json counts.jsonl --post-select",
    "reallocate": "plan.json counts.jsonl --shots 1e6 -o further.json",
    "compare": "example:h2 --strategy basis-rotation,qubit-wise",
    "schedule": "--rdm 2 --modes 8",
    "inspect": "counts.jsonl",
}


class GroupedHelp(TyperCommand):
    """Typer's own groups are boxes that cut long flags short, so this keeps to plain text."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Arguments", _OTHERS, *_GROUPS)}
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx)
            title = _TITLES.get(parameter.name or "", _OTHERS)
            if parameter.param_type_name == "argument":
                title = "Arguments"
            if record is not None:
                sections[title].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Example"):
            formatter.write(f"  fermiscope {self.name} {EXAMPLES[str(self.name)]}\n")
