import pickle
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import png
import pytest
import scipy.io
import tifffile
from conftest import array, cli, refusal, write_config
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from spectjoint import InputError
from spectjoint.files.arrays import read_array
from spectjoint.files.table import parse_table

COUNTS = np.random.default_rng(0).integers(0, 250, (5, 7))
DEEP = (COUNTS * 257 + 3).astype(np.uint16)
FRACTIONS = COUNTS / 8 - 2


def read(name, **options):
    return read_array(Path(name), **options).values


@pytest.mark.parametrize("dtype", ["<f8", ">f4", "<f2", ">i2", "u1", ">u8", "longdouble", "c8"])
@pytest.mark.parametrize("order", "CF")
def test_npy_and_npz_in_any_type_and_order(dtype, order):
    values = np.array(COUNTS, dtype, order=order)
    np.save("d.npy", values)
    np.savez_compressed("d.npz", angles=np.arange(5), anything=values)
    for name in ("d.npy", "d.npz"):
        assert np.array_equal(read(Path(name).rename(name.upper())), COUNTS)


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_mat(options):
    scipy.io.savemat("d.MAT", {"theta": np.arange(5.0), "p": FRACTIONS}, False, **options)
    assert np.array_equal(read("d.MAT"), FRACTIONS)


def test_several_arrays_need_a_name():
    np.savez("d.npz", first=COUNTS, second=FRACTIONS)
    with pytest.raises(InputError, match=r"first \(5, 7\), second.*data.variable"):
        read("d.npz")
    assert np.array_equal(read("d.npz", variable="second"), FRACTIONS)


@pytest.mark.parametrize("name", ["d.png", "d.TIF"])
@pytest.mark.parametrize("channels", ["L", "LA", "RGB", "RGBA"])
@pytest.mark.parametrize("values", [COUNTS.astype(np.uint8), DEEP], ids=["8-bit", "16-bit"])
def test_pictures(name, channels, values):
    white = np.iinfo(values.dtype).max
    planes = np.stack([np.full_like(values, white) if c == "A" else values for c in channels], -1)
    if name.endswith("png"):
        png.from_array(planes.reshape(5, -1), f"{channels};{8 * values.itemsize}").save(name)
    else:
        kind = {"photometric": "rgb" if "R" in channels else "minisblack"}
        extra = (
            {"extrasamples": ["unassalpha"], "planarconfig": "contig"} if "A" in channels else {}
        )
        tifffile.imwrite(name, planes.squeeze(), byteorder=">", **kind, **extra)
    stored = read_array(Path(name))
    assert np.array_equal(stored.values, values) and stored.white == white


def test_palette_float_compressed_and_stacked_pictures():
    grey = Image.fromarray(COUNTS.astype(np.uint8))
    grey.convert("RGB").quantize().save("palette.png")
    grey.save("lzw.tif", compression="tiff_lzw")
    tifffile.imwrite("stack.tif", np.stack([FRACTIONS] * 3), photometric="minisblack")
    assert np.array_equal(read("palette.png"), COUNTS) and np.array_equal(read("lzw.tif"), COUNTS)
    assert np.array_equal(read("stack.tif"), [FRACTIONS] * 3)


def test_a_colour_map_is_not_taken_for_data():
    iio.imwrite("d.png", np.stack([COUNTS, 255 - COUNTS, COUNTS], -1).astype(np.uint8))
    with pytest.raises(InputError, match="colour"):
        read("d.png")


@pytest.mark.parametrize("separator", [",", ", ", ";", "\t", " ", "   "])
@pytest.mark.parametrize("point", ".,")
@pytest.mark.parametrize(
    "above",
    ["", "Scan 3, day 2\n\n", "# note\n", "a|b|c|d|e|f|g\n", "0|1|2|3|4|5|6\n", "sep=;\n"],
)
def test_tables(separator, point, above):
    quote = '"' if point in separator else ""
    rows = [[quote + str(value).replace(".", point) + quote for value in row] for row in FRACTIONS]
    lines = [separator.join(row) for row in rows]
    lines.insert(2, separator * 6)
    text = above.replace("|", separator) + "\r\n".join(lines) + "\r\n\r\n"
    Path("d.CSV").write_bytes(text.encode("utf-16" if separator == "\t" else "utf-8-sig"))
    assert np.array_equal(read("d.CSV"), FRACTIONS)


def test_a_data_frames_labels_are_dropped():
    assert parse_table(",a,b\n0,5,6\n1,7,8\n", "d").tolist() == [[5, 6], [7, 8]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2,3\n4,5\n6,7,8", "d:2: found 2 values"),
        ("1,2,3\n4,,6\n7,8,9", "d:2: column 2 holds nothing"),
        ("1,2x,3\n4,5,6\n7,8,9", "d:1: column 2 holds '2x'"),
        ("1,234;12\n7;2,500", "decimals or thousands"),
        ("1.5;2,5\n3;4", "decimals or thousands"),
        ("#DIV/0!,2,3\n4,5,6\n7,8,9", "d:1: column 1 holds '#DIV/0!'"),
        ("title only", "no row of numbers"),
    ],
)
def test_ambiguous_tables_name_the_cause(text, words):
    with pytest.raises(InputError, match=words):
        parse_table(text, "d")


@given(st.text('0123456789.,;\t "e-+\nx#|\0\r', max_size=60) | st.text(max_size=30))
def test_any_text_gives_a_table_or_a_clear_error(text):
    try:
        assert parse_table(text, "d.csv").ndim == 2
    except InputError as error:
        assert str(error).startswith("d.csv")


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled():
    np.save("a.npy", np.array([[Trap()] * 2] * 2), allow_pickle=True)
    np.savez("b.npz", sinogram=np.array([[Trap()] * 2] * 2))
    Path("c.npy").write_bytes(pickle.dumps(Trap()))
    for name in ("a.npy", "b.npz", "c.npy"):
        assert name in refusal("inspect", name)
    assert not Path("unpickled").exists()


def test_truncated_files_are_refused():
    np.save("d.npy", FRACTIONS)
    np.savez("d.npz", FRACTIONS)
    iio.imwrite("d.png", DEEP)
    scipy.io.savemat("d.mat", {"p": FRACTIONS})
    for path in Path().glob("d.*"):
        path.write_bytes(path.read_bytes()[:-60])
        assert "truncated" in refusal("inspect", path)


@pytest.mark.slow
def test_a_transposed_csv_gives_the_same_result():
    cli("run", write_config())
    np.savetxt("d.csv", array("simulate", "sinogram").T, delimiter=";")
    cli("reconstruct", write_config("d.yaml", data={"file": "d.csv", "transpose": True}))
    assert np.array_equal(array("reconstruct", "source", "out/d"), array("reconstruct", "source"))
