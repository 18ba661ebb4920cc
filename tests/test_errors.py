"""Refusals keep their facts, and findings reach the reader gravest first."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from conftest import cli, codes, refusal, sets, table, write_config
from hospital import placed
from scans import save

from spectjoint.config.document import parse
from spectjoint.errors import BadKeyError, InputError, bad_file, blaming
from spectjoint.messages import Private

MLEM = {"method": "mlem", "iterations": 1}


def test_the_terminal_and_the_report_have_the_gravest_finding_first():
    """The manufacturer is read first, and the missing map is noticed last."""
    save(placed(Manufacturer="Gemini Imaging", windows=[(60, 220, 1)]))
    keys = {"data": {"file": "scan", "sum_rows": 2}, "reconstruct": MLEM}
    lines = cli("reconstruct", write_config(base=keys)).stderr.splitlines()
    words = "Do not trust", "not corrected for attenuation", "Patient coordinates", "data.sum_rows"
    places = [next(n for n, line in enumerate(lines) if own in line) for own in words]
    assert places == sorted(places)
    expected = ["window_outside_model", "uncorrected", "position_assumed", "rows_left_out"]
    assert [code for code in codes() if code in expected] == expected


def test_warnings_that_waited_are_printed_before_an_error():
    name = write_config(acquisition={"angles": {"count": 16, "arc": 6.28}})
    warning, error = refusal("reconstruct", name).splitlines()
    assert warning.startswith("warning: acquisition.angles") and error.startswith("error: ")


def test_the_document_adds_the_file_and_the_line_to_a_readers_error():
    document = parse("grid: {size: 8}\ndata:\n  file: a\n", "DOE.yaml")
    with pytest.raises(InputError) as caught, document.locating(), blaming("data.file"):
        raise bad_file(Path("DOE/{a}"), "is empty.")
    assert str(caught.value) == "DOE.yaml:3: data.file: DOE/{a}: is empty."
    assert caught.value.message.text() == "The config: data.file: the file: is empty."


def test_a_refusal_that_comes_after_the_reading_has_its_line_too():
    Path("c.yaml").write_text(
        f"data: {{file: {save(placed())}}}\nreconstruct: {MLEM}\noutput:\n  pair: true\n"
    )
    assert "c.yaml:4: output.pair: " in refusal("reconstruct", "c.yaml")


@pytest.mark.parametrize(
    "error", [BadKeyError("grid.size", "is {odd}"), InputError("{cell}!", cell=Private("DOE"))]
)
def test_an_error_survives_the_way_from_a_worker(error):
    again = pickle.loads(pickle.dumps(error))
    assert (type(again), str(again)) == (type(error), str(error))
    assert "DOE" not in again.message.text()


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"acquisition__offset": 500}, "acquisition.offset: found 500, so that the rays miss"),
        ({"reconstruct__support": "DOE.npy"}, "reconstruct.support: the image is all zero"),
        ({"reconstruct__soft_tissue": 0.5}, "reconstruct.soft_tissue: found 0.5, expected one of"),
    ],
)
def test_a_batchs_table_says_why_a_scan_was_refused_and_names_no_file(keys, reason):
    Path("in/DOE").mkdir(parents=True)
    save(placed(), "in/DOE/DOE.dcm")
    np.save("DOE.npy", np.zeros((32, 32)))
    cli("batch", "in", "--workers", 1, *sets(**keys), status=1)
    (row,) = table("out/in/batch/results.csv")
    assert reason in row["reason"] and "DOE" not in str(row)
