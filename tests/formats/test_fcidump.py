"""Each dialect is written here from known integrals, and must read back as those integrals."""

import gzip
from itertools import product

import numpy as np
import pytest
from oracles import random_hamiltonian
from pyscf import ao2mo
from pyscf.tools import fcidump

import fermiscope as fs

HEADER = "&FCI NORB=3,NELEC=3,MS2=1,\n ORBSYM=1,1,1,\n ISYM=1,\n&END\n"
ZERO = "0.0 0 0 0 0\n"


def lines(tensor, keep=lambda *indices: True, number=lambda i, place: i + 1, value=lambda v: f"{v.real:.16E}"):
    rows = (i for i in product(range(len(tensor)), repeat=tensor.ndim) if keep(*i))
    return "".join(
        f"{value(tensor[i])} {' '.join(str(number(p, place)) for place, p in enumerate(i))}{' 0 0' * (len(i) == 2)}\n"
        for i in rows
    )


def lower(p, q):
    return p >= q


def mixed(p, q, r, s):
    return p >= q and r >= s


def eightfold(p, q, r, s):
    return mixed(p, q, r, s) and (p, q) >= (r, s)


def fourfold(p, q, r, s):
    return (p, q, r, s) >= max((r, s, p, q), (q, p, s, r), (s, r, q, p))


def body(hamiltonian, keep=eightfold, value=lambda v: f"{v.real:.16E}"):
    two_body, one_body = lines(hamiltonian.two_body, keep, value=value), lines(hamiltonian.one_body, lower, value=value)
    return f"{two_body}{one_body}{value(0.7 + 0j)} 0 0 0 0\n"


@pytest.fixture
def read(tmp_path):
    def reader(content, **options):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return fs.read_fcidump(tmp_path / "file", **options)

    return reader


@pytest.fixture
def restricted(rng):
    return random_hamiltonian(3, (2, 1), rng)


def assert_same(found, expected):
    assert np.allclose(found.one_body, expected.one_body) and np.allclose(found.two_body, expected.two_body)
    assert (found.constant, found.electrons) == (pytest.approx(expected.constant), expected.electrons)


def test_what_pyscf_writes(restricted, tmp_path):
    packed = ao2mo.restore(8, restricted.two_body, 3)
    fcidump.from_integrals(str(tmp_path / "file"), restricted.one_body, packed, 3, (2, 1), nuc=0.7)
    assert_same(fs.read_fcidump(tmp_path / "file"), restricted)


@pytest.mark.parametrize(
    "header",
    [
        " &FCI NORB= 3,NELEC= 3,MS2= 1,\n ORBSYM=3*1,\n /\n",
        "$FCI\nNORB =3 ,\nNELEC\n= 3\nMS2=1 UHF=.FALSE. NPROP_NOT= 3 1 1\n$END\n",
        "$ FCI norb=3 nelec=3 ms2=1 uhf=F $\n",
        "! &FCI NORB=9 /\n&fci ! NELEC=8 &END\n NORB=3, NELEC=3, MS2=1, PNTGRP='C2/v', TOL=1.0E-9, ISYM=0\n&End\n",
        "&FCI NORB=3,NELEC=3,MS2=1,SYMLZ=0,0,0,ST=0,IUHF=0 /\n\n",
    ],
)
def test_headers(header, restricted, read):
    assert_same(read(header + body(restricted)), restricted)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("E+", "D+").replace("E-", "d-").encode(),
        lambda text: text.replace(" ", "\t").replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: gzip.compress(("! Ångström\n" + text).encode("cp1252")),
        lambda text: (text + "\n\n-5.5 1 0 0 0 ! an orbital energy\n\n").encode(),
        lambda text: (HEADER + "\n".join(text.removeprefix(HEADER).split("\n")[::-1]).replace(" ", ",")).encode(),
    ],
)
def test_ways_of_saving(saved, restricted, read):
    assert_same(read(saved(HEADER + body(restricted))), restricted)


def test_repeated_records_are_assigned_not_added(restricted, read):
    assert_same(read(HEADER + body(restricted, lambda *_: True) + lines(restricted.one_body)), restricted)


def test_the_three_unrestricted_layouts(rng, read):
    given = random_hamiltonian(3, (2, 1), rng, restricted=False)
    (h_alpha, h_beta), (alpha, opposite, beta) = given.spin_blocks()
    blocks = [
        (alpha, eightfold, "aaaa"),
        (beta, eightfold, "bbbb"),
        (opposite, mixed, "aabb"),
        (h_alpha, lower, "aa"),
        (h_beta, lower, "bb"),
    ]
    constant = "0.7 0 0 0 0\n"
    assert_same(
        read(HEADER.replace("ISYM", "IUHF") + "".join(lines(t, keep) + ZERO for t, keep, _ in blocks) + constant), given
    )
    blocks[2] = (opposite.transpose(2, 3, 0, 1), mixed, "bbaa")

    def numbered(rule):
        return (
            "".join(lines(t, keep, lambda p, place, s=spins: rule(p, s[place] == "b")) for t, keep, spins in blocks)
            + constant
        )

    assert_same(
        read("&FCI NORB=6 NELEC=3 MS2=1 UHF=.TRUE. /\n" + numbered(lambda p, is_beta: 2 * p + 1 + is_beta)), given
    )
    with pytest.warns(fs.FermiscopeWarning, match="read as beta orbitals"):
        assert_same(read(HEADER + numbered(lambda p, is_beta: p + 1 + 3 * is_beta)), given)


@pytest.mark.parametrize("value", [lambda v: f"( {v.real:.15E}, {v.imag:.15E})", lambda v: f"{v.real} {v.imag}"])
def test_complex_values(value, rng, restricted, read):
    given = random_hamiltonian(3, (2, 1), rng, real=False)
    assert_same(read(HEADER + body(given, fourfold, value)), given)
    assert_same(read(HEADER + body(restricted, eightfold, value)), restricted)


def test_real_values_with_only_fourfold_symmetry(rng, read):
    drawn = random_hamiltonian(3, (2, 1), rng, real=False)
    given = fs.MolecularHamiltonian(drawn.one_body.real, drawn.two_body.real, 0.7, (2, 1))
    assert_same(found := read(HEADER.replace("ISYM=1", "SYMLZ=0,-1,1") + body(given, fourfold)), given)
    assert not found.has_real_orbitals
    assert_same(read(HEADER.replace("ISYM", "IGENERAL") + body(given, lambda *_: True)), given)
    assert_same(read(HEADER + body(given, fourfold), symmetry="fourfold"), given)
    with pytest.raises(fs.FermiscopeError, match="--integral-symmetry fourfold"):
        read(HEADER + body(given, fourfold))


def test_the_constant_and_the_electrons_from_elsewhere(restricted, read):
    without = body(restricted).rpartition("6.99")[0]
    assert_same(read("&FCI NORB=3 CORE=0.7D0 /\n" + without, electrons=(2, 1)), restricted)
    with pytest.warns(fs.FermiscopeWarning, match="no constant"):
        assert read(HEADER + without).constant == 0


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("&FCI", "", "no &FCI header"),
        ("&END", "", "no end"),
        ("NORB=3,", "", "NORB is missing"),
        ("NORB=3", "NORB=100000", "100,000 is over the limit"),
        ("NORB=3", "NORB=2", "line 11: an index is above NORB=2"),
        ("NELEC=3,", "", "--electrons"),
        ("MS2=1", "MS2=0", "--electrons 2,1"),
        ("NELEC=3", "NELEC=7", "no electron counts"),
        ("ISYM=1", "NELEC=5", "NELEC is given twice"),
        ("ISYM=1", "IUHF=1", "five blocks"),
        ("ISYM=1", "UHF=T", "is odd"),
        ("NORB=3", "NORB=4 UHF=T", "changes a spin"),
        ("ISYM=1", "ST=1", "not Hermitian"),
        ("ISYM=1", "TREL=.TRUE.", "spinor"),
        ("ISYM=1", "NPY1=file", "another file"),
        ("ISYM=1", "VIBRONIC=1", "more than electronic"),
        ("ISYM=1", "NPROP=3 1 1", "periodic"),
        ("ISYM=1", "CORE=2", "contradicts"),
        ("&END\n", "&END\n" + ZERO, "second 0 0 0 0"),
        ("&END\n", "&END\n9.0 1 2 1 2\n", "lines 5 and 8 .* not Hermitian"),
        ("&END\n", "&END\n1.0 1 1 1 0\n", "line 5: no integral"),
        ("&END\n", "&END\n1.0 1 -1 0 0\n", "line 5: an index is negative"),
        ("&END\n", "&END\n1.0 1.5 1 0 0\n", "line 5: an index is negative, fractional"),
        ("&END\n", "&END\nnan 1 1 1 1\n", "line 5: 'nan' is not a finite number"),
        ("&END\n", "&END\n0,5 1 1 1 1\n", "line 5: '0,5'"),
        ("&END\n", "&END\n1.0 1 1\n", "line 5: .* 3 fields"),
    ],
)
def test_refusals_name_the_cause(old, new, complaint, restricted, read):
    with pytest.raises(fs.FermiscopeError, match=f"file: .*{complaint}"):
        read((HEADER + body(restricted)).replace(old, new))


def test_gzip_bombs_and_damage(restricted, read):
    with pytest.raises(fs.FermiscopeError, match="times its size"):
        read(gzip.compress(b" " * 10**7) * 1000)
    with pytest.raises(fs.FermiscopeError, match="cut short"):
        read(gzip.compress((HEADER + body(restricted)).encode())[:-30])


@pytest.mark.filterwarnings("ignore::fermiscope.FermiscopeWarning")
def test_fuzzed_files_are_read_or_refused_and_never_crash(restricted, read, rng):
    pieces = [
        b"",
        b"\n",
        b" ",
        b"0",
        b"9",
        b"-",
        b"(",
        b",",
        b"=",
        b"/",
        b"\0",
        b"\xff",
        b"E9999",
        b" UHF=T ",
        b" IUHF=1 ",
        ZERO.encode(),
    ]
    outcomes = set()
    for _ in range(1500):
        data = bytearray((HEADER + body(restricted)).encode())
        for _ in range(rng.integers(1, 4)):
            start = rng.integers(len(HEADER) if rng.random() < 0.4 else len(data) + 1)
            data[start : start + rng.choice([0, 1, 1, 5, 2000])] = pieces[rng.integers(len(pieces))]
        try:
            outcomes.add(type(read(bytes(data))))
        except fs.FermiscopeError as error:
            assert "\n" not in str(error)
            outcomes.add(fs.FermiscopeError)
    assert outcomes == {fs.MolecularHamiltonian, fs.FermiscopeError}
