"""Bad input is refused with the name of the argument."""

import math

import numpy as np
import pytest

import htetlib as ht

THEORY, ODD = ht.Phi4(12, 10), ht.Phi4(12, 10, linear=1)


@pytest.mark.parametrize("name", ["lam", "L", "m", "ordering"])
@pytest.mark.parametrize("value", [math.nan, math.inf, -1, "1", None, 1j, [1]])
def test_theory(name, value):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        ht.Phi4(**{"lam": 1, "L": 10, name: value})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"theory": 12.0}, "theory must be a Phi4"),
        ({"emax": math.nan}, "emax must be a finite"),
        ({"emax": 4}, "emax must exceed 4 "),
        ({"emax": 7, "smooth": True}, "smooth cutoff"),
        ({"scheme": "NNLO"}, "scheme must be one of 'raw'"),
        ({"matching": "lattice"}, "matching must be one of"),
        ({"scheme": "nnloc", "matching": "discrete"}, "derivatives of δ"),
        ({"smooth": True, "matching": "discrete"}, "smooth=True needs"),
        ({"scheme": "raw", "vacuum_tower": True}, "vacuum_tower=True needs"),
        ({"smooth": "yes"}, "smooth must be"),
        ({"levels": 0}, "levels must be an integer"),
        ({"levels": 2.5}, "levels must be an integer"),
        ({"levels": 1000}, "levels must be at most 359"),
        ({"scheme": "raw", "emax": 2, "parity": -1}, "levels must be at most 0"),
        ({"z2": 0}, "z2 must be one of"),
        ({"parity": np.array([1, 1])}, "parity must be one of"),
        ({"k_uv": 3, "matching": "discrete"}, "k_uv must be at least"),
        ({"momentum": 0.5}, "momentum must be an integer"),
        ({"momentum": 30}, "levels must be at most 0"),
        ({"momentum": 1, "parity": 1}, "parity is no symmetry"),
        ({"theory": ODD, "z2": -1}, "z2 is no symmetry"),
        ({"theory": ODD, "scheme": "resummed"}, "φ⁴ vertices alone"),
        ({"scheme": "raw", "winding": True}, "winding=True needs"),
        ({"theory": ht.Phi4(1, 1e-3), "scheme": "nnlo"}, r"m \* L must be"),
        ({"theory": ht.Phi4(1, 1e-4), "emax": 2e4}, "emax must be <= 10000 m"),
        ({"emax": 200}, r"about .* states and .* GB"),
        ({"emax": 42}, r"GB is free|limit"),
        ({"emax": 1e300}, "states"),
        ({"theory": ht.Phi4(1, 1e9)}, "states"),
    ],
)
def test_spectrum(change, message, monkeypatch):
    monkeypatch.setattr("htetlib.core.space.available_memory", lambda: 2e10)
    with pytest.raises(ValueError, match=message):
        ht.spectrum(**{"theory": THEORY, "emax": 10, "scheme": "lo"} | change)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ht.Basis(L=0, emax=5), "L must be"),
        (lambda: ht.Basis(L=10, emax=200), "states"),
        (lambda: ht.Basis(L=10, emax=5).operator("H13"), "name must be"),
        (lambda: ht.Basis(L=10, emax=5, z2=1).operator("H3"), "changes z2"),
        (lambda: ht.Basis(L=10, emax=5, parity=1, momentum=1), "parity is no symmetry"),
        (lambda: ht.Basis(L=10, emax=5, z2=1).hamiltonian(ODD, scheme="raw"), "z2 is no symmetry"),
        (lambda: ht.Phi4(0, 10, cubic=1), "unbounded below"),
        (lambda: ht.Phi4(0, 10, quadratic=-1.5), "unbounded below"),
        (lambda: ht.Phi4(1e200, 10), "lam must be at most"),
        (lambda: ht.Phi4(10**400, 10), "lam must be a finite"),
        (lambda: ht.Phi4(1, 10, 1e-200), "m must be from"),
        (lambda: ht.Phi4(1, 10, cubic=math.nan), "cubic must be a finite"),
        (lambda: ht.scan(ODD, 10, "raw", z2=1), "z2 is no symmetry"),
        (lambda: ht.scan(ODD, 10, "resummed"), "φ⁴ vertices alone"),
        (lambda: ht.extrapolate(THEORY, 14, momentum=5), "kinetic energy"),
        (lambda: ht.Scan().where(scheme="LO"), "scheme must be one of"),
        (lambda: ht.Scan().where(emax="8"), "emax must be a number"),
        (lambda: ht.read_scan(3), "path must be"),
        (lambda: ht.Basis(L=9, emax=5).hamiltonian(THEORY, scheme="raw"), "needs a basis with L=10"),
        (lambda: ht.Series(10).spectrum(THEORY, 11, scheme="raw"), "emax must be at most 10"),
        (lambda: ht.integrals.F(-1, 3, 10), "n must be"),
        (lambda: ht.integrals.F(0, 1, 10), "alpha must be"),
        (lambda: ht.integrals.B(2, 1, 4), "threshold"),
        (lambda: ht.integrals.I(0, 1, 10, route="fast"), "route must be"),
        (lambda: ht.beta_hat(2, 5), "emax must be"),
        (lambda: ht.extrapolate(THEORY, 12), "emax must exceed"),
        (lambda: ht.extrapolate(THEORY, 60), "states"),
        (lambda: ht.scan(THEORY, [], "raw"), "cutoffs must not be empty"),
        (lambda: ht.scan(THEORY, range(1, 10**12), "raw"), "at most 100,000 points"),
        (lambda: ht.scan(THEORY, 10, "nnloc:discrete"), "continuum"),
        (lambda: ht.scan(THEORY, 10, "raw", executor=2), "executor must be"),
    ],
)
def test_the_rest(call, message):
    with pytest.raises(ValueError, match=message):
        call()
