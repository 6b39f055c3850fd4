"""Wells that the basis cannot reach, and the two identities that move it there."""

import math

import numpy as np
import pytest
import slow
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import k0

import htetlib as ht
from htetlib.core.model import SCHEMES

FALSE_VACUUM = ht.Phi4(1, 8, cubic=1.8)
ORDERINGS = "circle", "infinite"


def coherent_bound(theory):
    c = np.linspace(-20, 20, 40_001)
    potential = theory.linear * c + (1 + theory.quadratic) * c**2 / 2 + theory.cubic * c**3 / 6
    return theory.L * (potential + theory.lam * c**4 / 24).min()


@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name != "resummed"])
@pytest.mark.parametrize("sector", [{}, {"parity": -1}, {"momentum": 1}, {"vacuum_term": False}], ids=str)
def test_a_false_vacuum_warns_in_every_scheme_and_sector(scheme, sector):
    with pytest.warns(ht.TruncationWarning, match=r"deepest well .* theory\.shifted\(-3\.86\)"):
        ht.spectrum(FALSE_VACUUM, 12, scheme=scheme, levels=2, **sector)


def test_the_advice_leads_to_the_true_vacuum():
    with pytest.warns(ht.TruncationWarning) as caught:
        ht.extrapolate(FALSE_VACUUM, 18, parity=1)
    theory, energy = FALSE_VACUUM.shifted(-3.86)
    vacuum = ht.spectrum(theory, 20, scheme="nnlo", smooth=True, levels=2).energies[0] + energy
    assert (
        sum("well" in str(own.message) for own in caught) == 1
        and vacuum < coherent_bound(FALSE_VACUUM) < -4.43
    )
    assert_allclose(vacuum, -4.49449, atol=1e-5)


@pytest.mark.parametrize(
    "theory",
    [
        ht.Phi4(0, 8, linear=2.5),
        ht.Phi4(1, 8, quadratic=-3),
        ht.Phi4(1, 8, quadratic=-3, linear=0.1),
        ht.Phi4(1, 8, cubic=-1.8, ordering="infinite"),
        ht.Phi4(1e-20, 8, cubic=1),
    ],
    ids=["one far well", "two", "tilted", "on the line", "very far"],
)
def test_other_wells_out_of_reach(theory):
    assert "deepest well" in slow.quietly(ht.spectrum, theory, 12, scheme="raw", levels=1).warnings[0]


def test_a_well_that_only_the_fluctuations_make():
    """The broken phase, about one vacuum, and tilted towards the other. Classically there is one well."""
    theory, _ = ht.Phi4(24 * 6, 12, linear=0.05).shifted(1)
    assert "φ = -1.9" in slow.quietly(ht.spectrum, theory, 10, scheme="raw", levels=1).warnings[0]


def test_a_shallower_well_warns_only_if_it_has_levels_among_those_asked_for():
    theory, _ = ht.Phi4(1, 8, cubic=1.76).shifted(-3.6)
    assert not ht.spectrum(theory, 12, scheme="lo", levels=2).warnings
    with pytest.warns(ht.TruncationWarning, match="another well"):
        ht.spectrum(theory, 12, scheme="lo", levels=4)


@pytest.mark.parametrize("emax", [40, 60, 80, 110])
def test_the_lowest_level_obeys_the_coherent_bound_or_warns(emax):
    """As the cutoff rises past a deeper well."""
    theory = ht.Phi4(0.06, 0.5, cubic=-0.435)
    found = slow.quietly(ht.spectrum, theory, emax, scheme="raw", levels=1)
    assert bool(found.warnings) == (emax < 110)
    assert found.warnings or found.energies[0] < coherent_bound(theory) < -0.3


@pytest.mark.parametrize("ordering", ORDERINGS)
def test_a_shift_and_a_change_of_mass_keep_the_levels(ordering):
    theory = ht.Phi4(6, 1.5, ordering=ordering, linear=0.3, quadratic=-0.4, cubic=1.5)
    options = {"scheme": "nnlo", "smooth": True, "winding": True, "levels": 3, "parity": 1}
    expected = ht.spectrum(theory, 70, **options).energies
    for other, energy in theory.shifted(-0.4), theory.rebased(1.3):
        assert other.ordering == ordering
        assert_allclose(ht.spectrum(other, 70, **options).energies + energy, expected, atol=3e-6)


@pytest.mark.parametrize("ordering", ORDERINGS)
def test_the_identities_compose(ordering):
    theory = ht.Phi4(6, 2, 0.8, ordering=ordering, linear=0.3, quadratic=-0.4, cubic=1.5)
    total, other = 0, theory
    for step, value in ("shifted", 0.7), ("rebased", 1.9), ("shifted", -0.7), ("rebased", 0.8):
        other, energy = getattr(other, step)(value)
        total += energy
    assert total == pytest.approx(0, abs=1e-13) and vars(other) == pytest.approx(vars(theory))


def test_a_free_field_is_solved_by_the_two_identities():
    """Its vacuum energy is that of Bogoliubov's transformation, summed over the modes."""
    L, linear, quadratic = 2.0, 0.7, 3.0
    theory, first = ht.Phi4(0, L, linear=linear, quadratic=quadratic).shifted(-linear / 4)
    theory, second = theory.rebased(2)
    omega = np.hypot(2 * np.pi * np.arange(-(10**5), 10**5 + 1) / L, 1)
    bogoliubov = -np.sum(quadratic**2 / (4 * omega * (omega + np.sqrt(omega**2 + quadratic)) ** 2))
    assert vars(theory) == pytest.approx(vars(ht.Phi4(0, L, 2)))
    assert_allclose(first + second, bogoliubov - L * linear**2 / 8, atol=1e-10)

    def density(p):
        return -(quadratic**2) / (4 * math.pi * math.hypot(p, 1) * (math.hypot(p, 1) + math.hypot(p, 2)) ** 2)

    on_the_line = ht.Phi4(0, L, ordering="infinite", quadratic=quadratic).rebased(2)[1]
    assert_allclose(on_the_line, L * quad(density, 0, np.inf)[0], atol=1e-9)


def test_the_contraction_on_a_circle_against_bessel_functions():
    wound = [sum(k0(n * 4 * m) for n in range(1, 20)) / math.pi for m in (1.4, 1)]
    z = -math.log(1.4) / (2 * math.pi) + wound[0] - wound[1]
    theory, _ = ht.Phi4(24, 4, cubic=2).rebased(1.4)
    assert_allclose([theory.linear, theory.quadratic], [z, 1 - 1.4**2 + 12 * z], 1e-12)


@pytest.mark.parametrize(("method", "value"), [("shifted", math.nan), ("shifted", 1e200), ("rebased", 0)])
def test_bad_arguments(method, value):
    with pytest.raises(ValueError, match="^[cm] must be"):
        getattr(FALSE_VACUUM, method)(value)


def test_a_well_at_the_edge_of_reach_warns():
    """The level is found in that well, but lies too high."""
    theory = ht.Phi4(4.34, 6.74, cubic=4.025)
    with pytest.warns(ht.TruncationWarning, match="deepest well"):
        here = ht.spectrum(theory, 22.9, scheme="nnlo", levels=1, parity=1)
    shifted, constant = theory.shifted(-2.13)
    there = ht.spectrum(shifted, 22.9, scheme="nnlo", levels=1, parity=1)
    assert here.energies[0] > there.energies[0] + constant + 0.1


def test_a_shift_is_not_advised_between_two_equal_wells():
    for c in 3.4, 3.464, -3.464:
        theory, _ = ht.Phi4(1, 8, quadratic=-3).shifted(c)
        (text,) = slow.quietly(ht.spectrum, theory, 12, scheme="lo", levels=2).warnings
        assert "another well" in text and "shifted(" not in text


def test_an_odd_vacuum_warns():
    theory = ht.Phi4(2.4, 12, quadratic=-1.5, ordering="infinite")
    found = slow.quietly(ht.spectrum, theory, 18, scheme="nnlo", smooth=True, levels=2, parity=1)
    assert found.z2[0] == -1 and any("true vacuum is even" in text for text in found.warnings)
