"""Every accepted spelling is read with the right values, and any other text is read or refused cleanly."""

import gzip
import json
import re
from collections import Counter, defaultdict
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracles import random_hamiltonian

import fermiscope as fs

ZERO_RECORD = (0.0, (0, 0, 0, 0))
QUBITS = 3

# Most damage is refused at once, so these properties need more examples and can afford them.
many_examples = settings(max_examples=3 * settings().max_examples)
# Damage may leave a file that is read with a warning, such as one with no constant.
allows_warnings = pytest.mark.filterwarnings("ignore::fermiscope.FermiscopeWarning")

# JSON can spell half of a surrogate pair, which is no character and which UTF-8 cannot hold.
JSON_STRINGS = st.text(st.sampled_from("01xIXZ _é\ud800"), max_size=QUBITS + 1)
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | JSON_STRINGS,
    lambda values: st.lists(values, max_size=3) | st.dictionaries(JSON_STRINGS, values, max_size=3),
    max_leaves=5,
)
FRAGMENTS = st.text(max_size=3) | st.sampled_from(
    [*'0129-+.,:=*/&!#()[]{}"jEDXI \n', "nan", "1e999", "9" * 30, "null", "UHF=T,", "IUHF=1,", "\n0 0 0 0 0\n"]
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("parsers") / "file"


@pytest.fixture(scope="module")
def plan():
    return fs.plan(fs.QubitRDM(1, QUBITS), shots=100)


def one_of(draw, *choices):
    return draw(st.sampled_from(choices))


def as_saved(draw, text):
    """The bytes, with any line ends and Unicode encoding, and perhaps gzipped."""
    line_end = one_of(draw, "\n", "\r\n", "\r")
    encoding = one_of(draw, "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")
    content = text.replace("\n", line_end).encode(encoding)
    return gzip.compress(content) if draw(st.booleans()) else content


def mutated(draw, text):
    """With a few stretches deleted or replaced, and perhaps cut short."""
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(text)))
        stop = start + one_of(draw, 0, 1, 2, 10, len(text))
        text = text[:start] + draw(FRAGMENTS) + text[stop:]
    return text


def read_or_refuse(read, path, *arguments, **options):
    """What was read, or None if the file was refused by name. Any other exception fails the test."""
    try:
        return read(path, *arguments, **options)
    except fs.FermiscopeError as error:
        assert str(error).startswith(f"{path}: ")
        return None


def equivalent_indices(indices, real, same_spin):
    """The index orders that hold the same integral or its conjugate."""
    if len(indices) == 2:
        return [indices, indices[::-1]]
    p, q, r, s = indices
    orders = [(p, q, r, s), (q, p, s, r)]
    if real:
        orders += [(q, p, r, s), (p, q, s, r)]
    if same_spin:
        orders += [order[2:] + order[:2] for order in orders]
    return orders


def block_records(block, spins, layout, rng):
    """Each integral once or twice, under any of its equivalent index orders, and shuffled."""
    records = []
    for indices in product(range(len(block)), repeat=block.ndim):
        orders = equivalent_indices(indices, np.isrealobj(block), same_spin=spins[0] == spins[-1])
        if indices != max(orders):
            continue
        for choice in rng.integers(len(orders), size=rng.integers(1, 3)):
            orbitals = np.array(orders[choice])
            if layout == "interleaved":
                numbers = 2 * orbitals + np.repeat(spins, 2) + 1
            elif layout == "offset":
                numbers = orbitals + len(block) * np.repeat(spins, 2) + 1
            else:
                numbers = orbitals + 1
            records.append((block[orders[choice]], (*numbers, 0, 0)[:4]))
    rng.shuffle(records)
    return records


def fcidump_records(hamiltonian, layout, rng):
    (h_alpha, h_beta), (alpha, mixed, beta) = hamiltonian.spin_blocks()
    blocks = [(alpha, [0, 0]), (beta, [1, 1]), (mixed, [0, 1]), (h_alpha, [0]), (h_beta, [1])]
    if layout == "restricted":
        blocks = [(alpha, [0, 0]), (h_alpha, [0])]
    records = []
    for block, spins in blocks:
        records += block_records(block, spins, layout, rng)
        if layout == "five blocks":
            records.append(ZERO_RECORD)
    return [*records, (hamiltonian.constant, (0, 0, 0, 0))]


def fcidump_header(draw, hamiltonian, layout):
    alpha, beta = hamiltonian.electrons
    keys = {"NORB": hamiltonian.orbitals, "NELEC": alpha + beta, "MS2": alpha - beta, "ISYM": 1}
    if layout == "five blocks":
        keys["IUHF"] = 1
    if layout == "interleaved":
        keys["NORB"] *= 2
        keys["UHF"] = one_of(draw, ".TRUE.", "T")
    keys["ORBSYM"] = one_of(draw, ",".join("1" * keys["NORB"]), f"{keys['NORB']}*1")
    equals = one_of(draw, "=", " = ")
    separator = one_of(draw, ",", " ", ",\n ", ", ! NORB=1 /\n")
    entries = separator.join(f"{key}{equals}{keys[key]}" for key in draw(st.permutations(list(keys))))
    header = f"{one_of(draw, '&FCI', ' $FCI')} {entries}\n{one_of(draw, '&END', '/', '$END')}\n"
    return one_of(draw, header, header.lower())


def fcidump_case(draw):
    """A Hamiltonian, and its text in one of the dialects."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    layout = one_of(draw, "restricted", "five blocks", "interleaved", "offset")
    orbitals = one_of(draw, 2, 3, 1)
    electrons = draw(st.integers(0, orbitals)), draw(st.integers(0, orbitals))
    real = draw(st.booleans())
    hamiltonian = random_hamiltonian(orbitals, electrons, rng, restricted=layout == "restricted", real=real)
    if real:
        template = one_of(draw, "{0} {2} {3} {4} {5}", "{0},{2},{3},{4},{5}", " {0}\t{2}  {3} {4} {5} ! note")
    else:
        template = one_of(draw, "({0},{1}) {2} {3} {4} {5}", "( {0} , {1} ) {2} {3} {4} {5}", "{0} {1} {2} {3} {4} {5}")
    exponent = one_of(draw, "E", "e", "D", "d", "Q")
    lines = []
    for value, indices in fcidump_records(hamiltonian, layout, rng):
        parts = [f"{part:.16E}".replace("E", exponent) for part in (value.real, value.imag)]
        lines.append(template.format(*parts, *indices))
    return hamiltonian, fcidump_header(draw, hamiltonian, layout) + "\n".join(lines) + one_of(draw, "\n", "", "\n\n")


def pauli_label(letters, style):
    if style == "qubit-0-first":
        return letters
    if style == "qubit-0-last":
        return letters[::-1]
    factors = " ".join(f"{letter}{qubit}" for qubit, letter in enumerate(letters) if letter != "I")
    return f"[{factors}]" if style == "bracketed" else factors or "I0"


def pauli_lines(draw, terms, label_order):
    number = one_of(draw, repr, "{:+.17e}".format, "{:.17E}".format, "({!r}+0j)".format)
    template = one_of(draw, "{1} {0}", "{1} * {0}", "{0} {1}", "{0}, {1}", '"{0}": {1},', "{1}\t{0}  # note")
    joint = one_of(draw, "\n", "\n\n")
    if template == "{1} {0}":
        joint = one_of(draw, joint, " +\n")
    heading = one_of(draw, "", "label,coefficient\n")
    if label_order:
        heading = f"# label-order: {label_order}\n{heading}"
    return heading + joint.join(template.format(label, number(value)) for label, value in terms)


def pauli_json(draw, terms, label_order):
    number = one_of(draw, float, repr, lambda value: [value, 0], lambda value: {"real": value, "imag": 0})
    template, brackets = one_of(
        draw, ("{0}: {1}", "{}"), ("[{0}, {1}]", "[]"), ("[{1}, {0}]", "[]"), ('{{"label": {0}, "value": {1}}}', "[]")
    )
    # Written by hand, since an object may repeat a label.
    entries = ", ".join(template.format(json.dumps(label), json.dumps(number(value))) for label, value in terms)
    listed = brackets[0] + entries + brackets[1]
    if label_order:
        return f'{{"label_order": "{label_order}", "qubits": {QUBITS},\n "terms": {listed}}}'
    return listed


def pauli_case(draw):
    """Terms with letter j for qubit j, their text, and the options that it needs."""
    letters = st.text("IXYZ", min_size=QUBITS, max_size=QUBITS)
    # Multiples of a power of two add up exactly in any order.
    values = st.integers(-(2**40), 2**40).map(lambda numerator: numerator / 2**30)
    terms = draw(st.lists(st.tuples(letters, values), min_size=1, max_size=6))
    style = one_of(draw, "qubit-0-first", "qubit-0-last", "bracketed", "bare")
    labelled = [(pauli_label(letters, style), value) for letters, value in terms]
    write = one_of(draw, pauli_lines, pauli_json)
    if style in ("bracketed", "bare"):
        return terms, write(draw, labelled, None), {"qubits": QUBITS}
    if draw(st.booleans()):
        return terms, write(draw, labelled, style), {}
    return terms, write(draw, labelled, None), {"label_order": style}


def counts_case(draw, plan):
    """Histograms, and JSON in which an outcome may come under several spellings."""
    entries = st.tuples(st.integers(0, plan.circuits - 1), st.integers(0, 2**QUBITS - 1), st.integers(1, 10**9))
    histograms = defaultdict(Counter)
    written = defaultdict(Counter)
    for circuit, outcome, count in draw(st.lists(entries, min_size=1, max_size=8)):
        bits = format(outcome, f"0{QUBITS}b")
        key = one_of(draw, bits, " ".join(bits), hex(outcome), bin(outcome))
        histograms[plan.circuit_id(circuit)][bits] += count
        written[plan.circuit_id(circuit)][key] += one_of(draw, int, float)(count)
    return histograms, json.dumps(written, indent=one_of(draw, None, 1))


def assert_usable_counts(counts, plan):
    histograms = counts.to_dict(plan).values()
    assert all(len(bits) == QUBITS and count > 0 for histogram in histograms for bits, count in histogram.items())


@pytest.mark.filterwarnings("ignore:.*read as beta orbitals:fermiscope.FermiscopeWarning")
@many_examples
@given(data=st.data())
def test_every_fcidump_dialect_gives_its_integrals(path, data):
    expected, text = fcidump_case(data.draw)
    path.write_bytes(as_saved(data.draw, text))
    hamiltonian = fs.read_fcidump(path)
    np.testing.assert_allclose(hamiltonian.one_body, expected.one_body, rtol=0, atol=1e-14, strict=True)
    np.testing.assert_allclose(hamiltonian.two_body, expected.two_body, rtol=0, atol=1e-14, strict=True)
    assert hamiltonian.constant == expected.constant
    assert hamiltonian.electrons == expected.electrons


@many_examples
@given(data=st.data())
def test_every_pauli_spelling_gives_its_terms(path, data):
    terms, text, options = pauli_case(data.draw)
    path.write_bytes(as_saved(data.draw, text))
    operator = fs.read_pauli_sum(path, **options)
    expected = defaultdict(float)
    for letters, value in terms:
        expected[letters] += value
    assert operator.qubits == QUBITS
    assert operator.constant == expected.pop("I" * QUBITS, 0)
    nonzero = {letters: value for letters, value in expected.items() if value}
    assert dict(operator.terms()) == nonzero


@given(data=st.data())
def test_every_spelling_of_json_counts_gives_its_histograms(path, plan, data):
    histograms, text = counts_case(data.draw, plan)
    path.write_bytes(as_saved(data.draw, text))
    assert fs.load_counts(path, plan).to_dict(plan) == histograms
    mirrored = {name: {bits[::-1]: count for bits, count in row.items()} for name, row in histograms.items()}
    assert fs.load_counts(path, plan, reverse_bits=True).to_dict(plan) == mirrored


@allows_warnings
@many_examples
@given(data=st.data())
def test_a_mutated_fcidump_is_read_or_refused(path, data):
    _, text = fcidump_case(data.draw)
    text = mutated(data.draw, text)
    # A hundred orbitals are valid, but take gigabytes.
    assume(not re.search(r"NORB\W*[0-9]{2,3}\b", text, re.IGNORECASE))
    path.write_bytes(text.encode())
    hamiltonian = read_or_refuse(fs.read_fcidump, path)
    if hamiltonian is not None:
        assert np.isfinite(hamiltonian.two_body).all()
        assert max(hamiltonian.electrons) <= hamiltonian.orbitals


@many_examples
@given(data=st.data())
def test_a_mutated_pauli_sum_is_read_or_refused(path, data):
    _, text, options = pauli_case(data.draw)
    path.write_bytes(mutated(data.draw, text).encode())
    operator = read_or_refuse(fs.read_pauli_sum, path, **options)
    if operator is not None:
        assert np.isfinite(operator.coefficients).all()


@many_examples
@given(data=st.data())
def test_mutated_json_counts_are_read_or_refused(path, plan, data):
    _, text = counts_case(data.draw, plan)
    path.write_bytes(mutated(data.draw, text).encode())
    counts = read_or_refuse(fs.load_counts, path, plan)
    if counts is not None:
        assert_usable_counts(counts, plan)


@many_examples
@given(key=JSON_STRINGS, value=JSON_VALUES)
def test_any_json_as_a_histogram_is_read_or_refused(path, plan, key, value):
    for histogram in (value, {key: 1}, {"0" * QUBITS: value}):
        path.write_text(json.dumps({plan.circuit_id(0): histogram}))
        counts = read_or_refuse(fs.load_counts, path, plan)
        if counts is not None:
            assert_usable_counts(counts, plan)


@given(value=JSON_VALUES)
def test_any_json_in_a_pauli_sum_is_read_or_refused(path, value):
    valid = {"label_order": "qubit-0-first", "qubits": QUBITS, "terms": {"XIZ": 1}}
    for document in (value, {"X0": value}, [[value, 1]], *(valid | {key: value} for key in valid)):
        path.write_text(json.dumps(document))
        read_or_refuse(fs.read_pauli_sum, path)


@allows_warnings
@many_examples
@given(content=st.binary() | st.lists(FRAGMENTS).map(lambda fragments: "".join(fragments).encode()))
def test_arbitrary_content_is_read_or_refused(path, plan, content):
    for start in (b"", b"\x1f\x8b", b"&FCI NORB=2,NELEC=2 /\n", b'{"format": "fermiscope-counts"'):
        path.write_bytes(start + content)
        for read in (fs.read_hamiltonian, fs.read_fcidump, fs.read_pauli_sum, fs.load_plan):
            read_or_refuse(read, path)
        read_or_refuse(fs.load_counts, path, plan)
