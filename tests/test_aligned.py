"""Signs that follow a nearby spectrum."""

import numpy as np
import pytest
import slow
from numpy.testing import assert_allclose

import htetlib as ht


def solved(theory, emax, scheme="nnloc", **options):
    return slow.quietly(ht.spectrum, theory, emax, scheme=scheme, **{"levels": 4, "vectors": True} | options)


def on_occupations(found, level):
    """A vector by the occupation numbers of its states, with the mirror images written out."""
    row, theory = list(found)[level], found.theory.on_circle()[0]
    sector = {"z2": row["z2"], "parity": row["parity"], "momentum": found.momentum}
    basis = ht.Basis(L=theory.L, m=theory.m, emax=found.emax, **sector)
    states = slow.states(theory.L, found.emax, theory.m, found.momentum)
    return dict(zip(states, slow.embedding(basis) @ found.vectors[level], strict=True))


def test_an_element_no_longer_jumps_with_the_cutoff():
    low, high = (solved(ht.Phi4(72, 5), emax) for emax in (20, 22))
    followed = high.aligned(low)
    elements = [ht.matrix_elements(own, own, 1)[1, 2] for own in (low, high, followed)]
    assert_allclose(elements, [-0.297, 0.301, -0.301], atol=1e-3)
    assert list(followed.energies) == list(high.energies)


@pytest.mark.parametrize("sector", [{"parity": -1}, {"parity": 1}, {"momentum": 1}], ids=str)
def test_against_overlaps_by_occupation_numbers(sector):
    """The other basis has another mass, circle and cutoff, and so another order of its states."""
    theory = ht.Phi4(8, 6)
    one = solved(theory, 11, "raw", **sector)
    other = solved(ht.Phi4(9, 6.1).rebased(1.15)[0], 12.3, "raw", **sector | {"levels": 7})
    other = type(other)(**vars(other) | {"vectors": [(-1) ** n * x for n, x in enumerate(other.vectors)]})
    followed = slow.quietly(one.aligned, other)
    assert len(followed.warnings) == len(one.warnings)
    for level in range(4):
        own = on_occupations(followed, level)
        references = [on_occupations(other, n) for n in range(7)]
        overlaps = [sum(x * own.get(state, 0) for state, x in reference.items()) for reference in references]
        assert max(overlaps) > 0.9


def test_the_diagonal_of_nnlo_takes_both_signs_into_account():
    found = solved(ht.Phi4(15, 5), 16, "nnlo", levels=2)
    flipped = found.aligned(type(found)(**vars(found) | {"vectors": [-x for x in found.vectors]}))
    assert_allclose(ht.matrix_elements(found, flipped, 2), -ht.matrix_elements(found, found, 2), atol=1e-9)


def test_a_level_with_no_partner_warns_and_keeps_its_sign():
    found = solved(ht.Phi4(8, 6), 12)
    with pytest.warns(ht.TruncationWarning, match="resembles level 1, 2, 3"):
        followed = found.aligned(solved(ht.Phi4(8, 6), 11, levels=1))
    assert all(map(np.array_equal, followed.vectors, found.vectors))


def test_spectra_that_cannot_be_compared():
    found = solved(ht.Phi4(8, 6), 12)
    for other, cause in [
        (ht.spectrum(found.theory, 12, scheme="lo"), "vectors=True"),
        (solved(found.theory, 12, momentum=1), "momentum"),
        (solved(ht.Phi4(8, 6, linear=0.1), 12), "symmetry"),
        (found.vectors, "must be a Spectrum"),
    ]:
        with pytest.raises(ValueError, match=cause):
            found.aligned(other)
