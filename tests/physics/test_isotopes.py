import pytest
from pydicom.sr.codedict import Collection

from spectjoint.physics.collimator import Collimator, path_in_lead
from spectjoint.physics.isotopes import ISOTOPES, by_code, by_half_life, by_name


@pytest.mark.parametrize(
    ("text", "name"),
    [
        *(
            (text, "Tc-99m")
            for text in ("Technetium Tc-99m", "^99m^Technetium", "99mTc-MIBI", "TC99M")
        ),
        *(
            (text, "Lu-177")
            for text in ("Lu177_208", "177Lu-DOTATATE", "Lutetium 177", "208_Lu177")
        ),
        ("Sodium iodide I 131", "I-131"),
        ("In-111 pentetreotide", "In-111"),
        ("Yttrium-90", "Y-90"),
        ("212Pb", "Pb-212"),
        *((text, None) for text in ("MIBI 123", "I-1234", "Window 111", "F-18", "")),
    ],
)
def test_spellings(text, name):
    assert getattr(by_name(text), "name", None) == name


def test_codes_are_the_standards():
    known = [code for code in Collection("CID18").concepts.values() if by_name(code.meaning)]
    assert len(known) == sum(1 for isotope in ISOTOPES if isotope.codes)
    assert all(by_code(code.value) == by_name(code.meaning) for code in known)


@pytest.mark.slow
def test_half_lives_agree_with_a_nuclide_library():
    library = pytest.importorskip("radioactivedecay")
    for isotope in ISOTOPES:
        seconds = library.Nuclide(isotope.name).half_life("s")
        assert isotope.half_life == pytest.approx(seconds, rel=0.01)
        assert by_half_life(seconds) == isotope


def test_septa_shorten_the_holes():
    """Lead's attenuation at 140 keV is about 27 /cm."""
    holes = Collimator(0.111, 2.405, septal_path=path_in_lead(140))
    assert holes.effective_length == pytest.approx(2.405 - 2 / 27, abs=0.003)


def test_terbium_has_its_measured_half_life():
    assert by_name("Tb-161").half_life / 86400 == pytest.approx(6.9637, abs=1e-4)
    assert by_half_life(6.89 * 86400) == by_name("Tb-161")
