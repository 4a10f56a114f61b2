"""The same counts in each form that tools and spreadsheets give them."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.primitives import BitArray, StatevectorSampler
from qiskit.quantum_info import Statevector, random_clifford

import fermiscope as fs
from fermiscope.formats.counts.counts_summary import summarise_counts
from fermiscope.formats.counts.histogram_text import parse_histograms
from fermiscope.formats.counts.histograms import from_histograms

PLAN = fs.plan(fs.QubitRDM(1, 4), shots=3000)
IDS = [PLAN.circuit_id(index) for index in range(3)]
COUNTS = {
    IDS[0]: {"0000": 1, "0011": 999},
    IDS[1]: {"0010": 250, "1101": 750},
    IDS[2]: {"0001": 10, "0011": 490, "1000": 500},
}
OUTCOMES = sorted({bits for histogram in COUNTS.values() for bits in histogram})


def rows(template):
    listed = [(name, bits, count) for name, histogram in COUNTS.items() for bits, count in histogram.items()]
    return "".join(
        template.format(i=row, id=name, bits=bits, number=int(bits, 2), short=int(bits), n=count, p=count / 1000) + "\n"
        for row, (name, bits, count) in enumerate(listed)
    )


def respelled(key=str, value=int):
    return {name: {key(bits): value(count) for bits, count in own.items()} for name, own in COUNTS.items()}


def grid(corner, across, down, cell):
    lines = [[corner, *across], *([row, *(str(cell(row, column)) for column in across)] for row in down)]
    return "\n".join(",".join(line) for line in lines)


FORMS = {
    "table": "Run of Monday\nid,bits,count\n" + rows("{id},{bits},{n}"),
    "no header": rows("{id} {bits} {n}"),
    "count first, no header": rows("{n};{bits};{id}"),
    "pandas": ",Shots,Circuit,Bit string,Remarks\n" + rows("{i},{n},{id},{bits},ok"),
    "zeros dropped": "id,bits,count\n" + rows("{id},{short},{n}.0"),
    "probabilities and shots": "id;outcome;probability;shots\n" + rows("{id};{bits};{p};1000").replace(".", ","),
    "file names": rows("{id}.qasm,{bits},{n}").replace("-", "-00"),
    "a column for each circuit": grid("", IDS, OUTCOMES, lambda bits, name: COUNTS[name].get(bits, "")),
    "bits last, after a remark": ",".join(["remark", *IDS, "bits"])
    + "".join(f"\nok,{','.join(str(COUNTS[name].get(bits, 0)) for name in IDS)},{bits}" for bits in OUTCOMES),
    "numbers as text": json.dumps(respelled(value=str)),
    "a row for each circuit": grid("id", OUTCOMES, IDS, lambda name, bits: COUNTS[name].get(bits, 0)),
    "decimal keys": json.dumps(respelled(key=lambda bits: int(bits, 2))),
    "shares of the planned shots": json.dumps(respelled(value=lambda count: count / 1000)),
    "wrapped": json.dumps({"device": "x", "shots": 1000, "probabilities": respelled(value=lambda count: count / 1000)}),
    "records": json.dumps([{"id": name, "shots": 7, "counts": own} for name, own in COUNTS.items()]),
}


def read(text, **options):
    return from_histograms(PLAN, parse_histograms(text), **options).to_dict(PLAN)


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms(form):
    assert read(FORMS[form]) == COUNTS


@pytest.mark.parametrize(
    ("written", "meant"), [(("1.000", "25"), 1000), (("1,200", "2,500"), 1200), (("7.000", "2.000"), 7)]
)
def test_marks_between_thousands(written, meant):
    assert read("{0};0011;{1}\n{0};0111;{2}".format(IDS[0], *written))[IDS[0]]["0011"] == meant


def test_probabilities_need_their_shots():
    halves = json.dumps({IDS[0]: {"0000": 0.5, "0001": 0.5}})
    with pytest.raises(fs.FermiscopeError, match=r"probabilities.*--circuit-shots"):
        read(halves)
    assert read(halves, shots=40) == {IDS[0]: {"0000": 20, "0001": 20}}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (json.dumps({IDS[0]: {"1": 1, "10": 2}}), "decimal integers, or bits that lost their leading zeros"),
        (json.dumps({IDS[0]: {"011": 1, "101": 2}}), "has 3 bits"),
        (json.dumps({IDS[0]: {"0011": 30.5, "0101": 69.5}}), "add up to 100"),
        (f"bits,{IDS[0]},{IDS[1]}\n0011,#DIV/0!,5\n0111,2,3", "line 2: '#DIV/0!' is not a count"),
        (f"{IDS[0]},1.01E+11,5", "spreadsheet has rounded"),
        (f"{IDS[0]},0011,5\n{IDS[0]},0011,6", "already has a count"),
        (f"{IDS[0][1:]},0011,5\n{IDS[0]},0111,6", "line 1 names no circuit"),
        (f"{IDS[0]},0011,5\nTotal,,5", "unknown circuit ids: Total"),
        (f"{IDS[0]},0011,n/a", "header"),
        ("some words", "no circuit is named"),
    ],
)
def test_what_is_not_guessed(text, complaint):
    with pytest.raises(fs.FermiscopeError, match=complaint):
        read(text)


def test_bit_arrays_and_tuples():
    arrays = {name: BitArray.from_counts(own, num_bits=4) for name, own in COUNTS.items()}
    tuples = respelled(key=lambda bits: tuple(int(bit) for bit in reversed(bits)))
    assert fs.as_counts(PLAN, arrays).to_dict(PLAN) == fs.as_counts(PLAN, tuples).to_dict(PLAN) == COUNTS


def test_a_samplers_result():
    preparation = random_clifford(4, seed=3).to_circuit()
    preparation.ry(0.8, 0)
    pubs = [(circuit.compose(preparation, front=True), None, shots) for _, circuit, shots in fs.iter_circuits(PLAN)]
    result = StatevectorSampler(seed=np.random.default_rng(0)).run(pubs).result()
    rdms = fs.estimate(PLAN, result)
    exact = Statevector(preparation).probabilities([0])
    assert np.abs(rdms.marginal([0]).value.diagonal() - exact).max() < 4 * rdms.worst_std_error
    assert fs.as_counts(PLAN, dict(zip(IDS, result, strict=True))).shots == 3000
    with pytest.raises(fs.FermiscopeError, match="holds 2 circuits"):
        fs.as_counts(PLAN, StatevectorSampler().run(pubs[:2]).result())


@pytest.mark.filterwarnings("ignore::fermiscope.FermiscopeWarning")
@settings(max_examples=10 * settings().max_examples)
@given(form=st.sampled_from(list(FORMS.values())), damage=st.data())
def test_damaged_forms_are_read_or_refused(tmp_path_factory, form, damage):
    fragments = st.text('019-.,;:\t\n "#[]{}e', max_size=2) | st.sampled_from(["nan", "1e999", "null", IDS[0]])
    for _ in range(damage.draw(st.integers(1, 3))):
        start = damage.draw(st.integers(0, len(form)))
        stop = start + damage.draw(st.sampled_from([0, 1, 3, 20, 500]))
        form = form[:start] + damage.draw(fragments) + form[stop:]
    try:
        assert all(len(bits) == 4 and count > 0 for own in read(form).values() for bits, count in own.items())
    except fs.FermiscopeError as error:
        assert str(error)
    path = tmp_path_factory.getbasetemp() / "damaged counts"
    path.write_text(form)
    with suppress(fs.FermiscopeError):
        assert summarise_counts(path)["circuits"] > 0
