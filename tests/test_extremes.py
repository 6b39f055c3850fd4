"""Every theory through every entry point, at extreme inputs."""

import itertools
import traceback
from dataclasses import replace

import numpy as np
import pytest
import slow
from test_potential import SinhGordon
from test_theory import Sextic

import htetlib as ht
from htetlib.cli.commands import main
from htetlib.core.model import LIBRARY, model_of

THEORIES = [ht.Phi4(12, 6), ht.Phi4(12, 6, ordering="infinite"), ht.Schwinger(0.01, 8), Sextic(0.05, 6)]
THEORIES += [ht.Phi4Torus(3, 4, 1), SinhGordon(1.0, 6)]
HUGE_AND_TINY = 5e-324, 1e-200, 1e-29, 1e-5, 1e5, 1e29, 1e200, 1.7e308
CUTOFFS = 5e-324, 1e-200, 1e-5, 2.3, 7.5, 1e8, 1e29, 1e200, 1.7e308


def basis_of(theory, emax):
    return ht.Basis(L=theory.L, emax=emax, m=model_of(theory).basis_mass)


def elements(theory, emax):
    found = ht.spectrum(theory, emax, scheme="raw", levels=1, vectors=True)
    return ht.matrix_elements(found, found, 1)


def moving(theory, emax):
    momentum = 1 if emax == ORDINARY[type(theory)] else 10**5
    return ht.spectrum(theory, emax, scheme="lo", momentum=momentum, levels=1).energies


def scanned(theory, emax, scheme):
    table = ht.scan(theory, emax, scheme, levels=1)
    assert all(
        " ValueError: " in text or "TooLargeError" in text or "Convergence" in text for text in table.failures
    )
    return table.column("energy")


def dry_run(theory, emax):
    if type(theory) in LIBRARY.values():
        flags = [f"--{name}={value}" for name, value in model_of(theory).values.items()]
        assert main(["spectrum", *flags, f"--emax={emax}", "--scheme=lo", "--dry-run"]) in (0, 2)
    return 0


ENTRY_POINTS = {
    "raw": lambda theory, emax: ht.spectrum(theory, emax, scheme="raw", levels=1).energies,
    "smooth": lambda theory, emax: ht.spectrum(theory, emax, scheme="lo", smooth=True, levels=1).energies,
    "frame": moving,
    "series": lambda theory, emax: ht.Series(emax).spectrum(theory, emax, scheme="nlo", levels=1).energies,
    "limit": lambda theory, emax: ht.extrapolate(theory, emax, levels=1).energies,
    "scan": lambda theory, emax: scanned(theory, emax, "lo"),
    "scan of limits": lambda theory, emax: scanned(theory, emax, "limit"),
    "matrix": lambda theory, emax: basis_of(theory, emax).hamiltonian(theory, scheme="raw").tocsr().data,
    "field": lambda theory, emax: basis_of(theory, emax).field(3, 0.5).data,
    "corrections": lambda theory, emax: list(ht.corrections(theory, emax, scheme="nnloc").values()),
    "elements": elements,
    "dry run": dry_run,
}


ORDINARY = {
    ht.Phi4: 19,
    ht.Schwinger: 14,
    ht.Phi4Torus: 17,
    Sextic: 19,
    SinhGordon: 19,
}  # a cutoff that suits every call
NOT_OFFERED = {
    ht.Phi4: set(),
    ht.Schwinger: {"series", "corrections"},
    ht.Phi4Torus: {"frame", "matrix", "corrections", "elements"},
    Sextic: {"smooth", "frame", "series", "scan", "corrections"},
    SinhGordon: {"corrections"},
}


def changed(theory):
    """With one field at an extreme, if that is allowed."""
    yield theory
    names = [name for name, value in model_of(theory).values.items() if isinstance(value, float)]
    for name, value in itertools.product(names, HUGE_AND_TINY):
        try:
            yield replace(theory, **{name: value})
        except ValueError:
            continue


@pytest.mark.filterwarnings("ignore::htetlib.TruncationWarning")
@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize("theory", THEORIES, ids=repr)
@pytest.mark.slow
def test_a_result_or_a_clear_error(theory, entry, monkeypatch):
    if entry not in NOT_OFFERED[type(theory)]:
        ordinary = slow.quietly(ENTRY_POINTS[entry], theory, ORDINARY[type(theory)])
        assert np.size(ordinary) and np.isfinite(ordinary).all()
    monkeypatch.setattr("htetlib.core.space.available_memory", lambda: 2e7)
    outcomes = []
    for own, emax in itertools.product(changed(theory), CUTOFFS):
        try:
            outcomes.append(np.isfinite(slow.quietly(ENTRY_POINTS[entry], own, emax)).all())
        except Exception as error:
            is_ours = type(error) in (ValueError, ht.TooLargeError, ht.ConvergenceError)
            is_raised_here = "raise" in traceback.extract_tb(error.__traceback__)[-1].line
            assert is_ours and is_raised_here and "ran out of" not in str(error), (own, emax, error)
    assert all(outcomes)
