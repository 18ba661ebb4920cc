"""The usual ways in which a header says with and without contrast agent."""

import pytest
from scans import item

from spectjoint.files.dicom.contrast import has_contrast

PLAIN = (
    *("CHEST W/O CONTRAST", "Chest wo contrast", "CT_ABD_WO_IV_CONTRAST", "Thorax w/o"),
    *("Non-contrast AC", "NONCON", "Pre-Contrast 5.0 B30f", "precontrast", "Without IV contrast"),
    *("no contrast", "Unenhanced", "non enhanced", "Thorax nativ", "Abdomen ohne KM"),
    *("sans contraste", "sin contraste", "ABD C-", "NCCT head", "W/O IV 2.5mm"),
    *("Chest w.o. contrast", "VNC"),
)
ENHANCED = (
    *("CHEST W/ IV", "CHEST W CONTRAST", "Abd with contrast", "CT_ABD_W_IV", "Chest w/"),
    *("Post contrast", "POST CON", "ABD +C", "ABD C+", "CECT", "CE chest", "CTA aorta"),
    *("Arterial phase", "Portal venous 3.0", "Thorax mit KM", "w/contrast", "Contrast enhanced"),
    *("W/ IV W/O ORAL", "ORAL CONTRAST W/O IV", "avec contraste", "I.V. contrast", "Chest w/c"),
)
SILENT = (
    *("", "AC CT 5.0 B08s", "CTAC 3.75", "C-spine", "Lung window", "WB CT", "Low dose"),
    *("Conventional", "Cervical 2 cm", "CHEST W/WO CONTRAST", "Abd with and without contrast"),
    *("Chest w/ MAR", "CT W/O MAR", "ABD W/O ORAL"),
)


@pytest.mark.parametrize(
    ("descriptions", "with_no_field", "with_an_agent"),
    [(PLAIN, False, False), (ENHANCED, True, True), (SILENT, False, True)],
    ids=["plain", "enhanced", "silent"],
)
def test_descriptions(descriptions, with_no_field, with_an_agent):
    for description in descriptions:
        header = item(SeriesDescription=description)
        assert has_contrast(header) == with_no_field, description
        header.ContrastBolusAgent = "Iohexol"
        assert has_contrast(header) == with_an_agent, description


@pytest.mark.parametrize("agent", ["NONE", "No contrast", "native", "w/o", "N/A"])
def test_the_agents_field_may_deny_it(agent):
    assert not has_contrast(item(ContrastBolusAgent=agent))
