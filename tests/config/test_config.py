import contextlib
import json
import re
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml
from conftest import REPOSITORY, cli, refusal, sets, write_config
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import spectjoint
from spectjoint import limits
from spectjoint.config.document import parse
from spectjoint.config.fields import known_keys
from spectjoint.config.schema import Config

CLEAN = """\
# réglages
grid: {size: 10, width: 4.0}
acquisition:
  angles: {count: 12}
admissible: [0, 0.5, 1]
noise: {level: 0.05}
simulate:
  phantom: three-region
reconstruct:
  method: admm
  alpha: 0.001
  lambda: 0.2
  xi: .inf
"""


def checked(text, encoding="utf-8"):
    Path("c.yaml").write_bytes(text.encode(encoding))
    return spectjoint.check("c.yaml")


def fault(text):
    Path("c.yaml").write_text(text)
    return refusal("check", "c.yaml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, newline):
    assert checked(CLEAN.replace("\n", newline), encoding) == checked(CLEAN)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.001", "1e-3"),
        ("0.001", "1E-3"),
        ("0.05", "5%"),
        ("0.05", "5 %"),
        (".inf", "inf"),
        (".inf", "Infinity"),
        ("size: 10", "size: 010"),
        ("alpha", "α"),
        ("lambda", "λ"),
        ("xi", "ξ"),
        ("[0, 0.5, 1]", "[1, 0, .5]"),
        ("[0, 0.5, 1]", "[0,0.5,1]"),
        ("alpha: ", "alpha:\t"),
        ("alpha: ", "alpha:\u00a0"),
        ("0.2\n", "0.2\t# comment\n\t\n"),
    ],
)
def test_other_spellings_mean_the_same(old, new):
    assert checked(CLEAN.replace(old, new)) == checked(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[0, 0.5, 1]", "[0, 0,5, 1]", "c.yaml:5: admissible: '0,5' looks like a decimal comma"),
        ("[0, 0.5, 1]", "[0,0,5,1]", "repeated value"),
        ("[0, 0.5, 1]", "[0,05]", "decimal comma"),
        ("[0, 0.5, 1]", "[0, -1]", "admissible[1]: found -1"),
        ("[0, 0.5, 1]", "[1]", "at least 2"),
        ("0.05", "0,05", "c.yaml:6: noise.level: '0,05' looks like a decimal comma"),
        ("0.05", "5", "such as 0.05 or 5%"),
        ("0.2", "0,2", "with a point"),
        ("0.2", "true", "found True"),
        ("0.2", ".nan", "found '.nan'"),
        ("0.2", "1:30", "found '1:30'"),
        ("  alpha", "\talpha", "c.yaml:11: the line is indented with a tab"),
        ("lambda", "α", "c.yaml:12: reconstruct.alpha: the key is repeated (first at c.yaml:11)"),
        ("lambda", "lamda", "c.yaml:12: reconstruct.lamda: unknown key. Did you mean 'lambda'?"),
        ("noise: {level: 0.05}", "eta: 1", "Did you mean 'reconstruct.eta'?"),
        ("count", "cuont", "Did you mean 'count'?"),
        ("three-region", "three-regions", "Did you mean 'three-region'?"),
        ("three-region", "!!python/object/apply:os.getcwd []", "tag"),
        ("size: 10", "size: 100000", "limit of 2,048"),
        ("size: 10, width: 4.0", "size: 10", "grid.width: is missing"),
        ("{count: 12}", "{count: 12", "c.yaml:5"),
    ],
)
def test_faults_are_named(old, new, words):
    assert words in fault(CLEAN.replace(old, new))


def test_all_faults_come_together_in_line_order():
    text = CLEAN.replace("10", "-1").replace("admm", "amm").replace("lambda", "alpha")
    lines = fault(text + "data: {file: absent.npy}\nextra: 1\n").splitlines()
    assert [int(re.search(r"c.yaml:(\d+)", line)[1]) for line in lines] == [2, 10, 12, 14, 15]


def test_overrides():
    write_config()
    arguments = sets(reconstruct__α="1e-2", admissible="[2, 0]", acquisition__angles__arc=180)
    resolved = yaml.safe_load(cli("check", "c.yaml", *arguments).stdout)
    assert resolved["reconstruct"]["alpha"] == 0.01 and resolved["admissible"] == [0, 2]
    assert resolved["acquisition"]["angles"] == {"count": 16, "arc": 180, "start": 0, "jitter": 0.1}
    assert "--set: reconstruct.alfa: unknown key" in refusal(
        "check", "c.yaml", *sets(reconstruct__alfa=1)
    )
    assert "KEY=VALUE" in refusal("check", "c.yaml", "--set", "grid")
    assert "decimal comma" in refusal("check", "c.yaml", *sets(admissible="[0, 0,5]"))
    assert "has no keys" in refusal("check", "c.yaml", *sets(admissible__first=1))


def test_the_printed_config_reads_back_the_same():
    checked(CLEAN)
    printed = cli("check", "c.yaml").stdout
    Path("again.yaml").write_text(printed)
    again = cli("check", "again.yaml")
    assert again.stdout == printed and not again.stderr


@pytest.mark.parametrize(
    "typed",
    ["new data/né.npy", r"new data\né.npy", r'"..\home\new data\né.npy"', "~/new data/né.npy"],
)
def test_paths_are_relative_to_the_config(typed, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    Path("home/new data").mkdir(parents=True)
    np.save("home/new data/né.npy", np.ones((12, 16)))
    Path("home/c.yaml").write_text(f"{CLEAN}data:\n  file: {typed}\n", "utf-8")
    found = spectjoint.check("home/c.yaml")["data"]["file"]
    assert Path(found).resolve() == tmp_path / "home/new data/né.npy"


def test_paths_on_the_command_line_are_relative_to_the_current_folder(tmp_path):
    Path("sub").mkdir()
    np.save("d.npy", np.ones((16, 68)))
    resolved = spectjoint.check(write_config("sub/c.yaml"), ["data.file=d.npy"])
    assert resolved["data"]["file"] == str(tmp_path / "d.npy")


def test_warnings_for_unused_keys_and_radians():
    config = write_config(acquisition={"angles": [0, 1.57, 3.14, 4.71]}, reconstruct={"beta": 0.1})
    warnings = cli("check", config, *sets(reconstruct__method="fast")).stderr
    assert "`method: admm`" in warnings
    assert "radians" in warnings and "reconstruct.beta is not used by method fast" in warnings


SCALARS = st.sampled_from(
    [0, 1, -1, 7, 0.5, 1e-30, 1e300, 10**30, True, None, "auto", "body", "", "binary", "a\0", "~x"]
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["count", "min", "from", "to", "source", "grid.size"]), inner
        )
    ),
    max_leaves=5,
)
reusing_the_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.mark.slow
@settings(reusing_the_folder, max_examples=500)
@given(st.dictionaries(st.sampled_from(known_keys(Config)).map(".".join), VALUES, max_size=2))
def test_any_values_give_a_config_or_a_clear_error(overrides):
    Path("c.yaml").write_text(CLEAN, "utf-8")
    try:
        assert spectjoint.check("c.yaml", overrides)["grid"]["width"] > 0
    except spectjoint.InputError as error:
        assert "c.yaml" in str(error) or "--set" in str(error)


@pytest.mark.slow
@settings(reusing_the_folder, max_examples=400)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 9),
    st.binary(max_size=3) | st.text("[]{}:,&*!?|>'\"\\\n\t <%-1x").map(str.encode),
)
def test_any_damage_gives_a_config_or_a_clear_error(start, length, inserted):
    raw = CLEAN.encode()
    Path("c.yaml").write_bytes(raw[:start] + inserted + raw[start + length :])
    try:
        assert spectjoint.check("c.yaml")["format_version"] == 1
    except spectjoint.InputError as error:
        assert "c.yaml" in str(error)


@given(st.floats(allow_nan=False) | st.integers(-(10**15), 10**15))
def test_numbers_read_back_exactly(number):
    assert parse(f"x: {number!r}", "test").tree == {"x": number}


@pytest.mark.slow
def test_the_json_schema_accepts_the_examples_and_rejects_a_typing_error():
    schema = json.loads(cli("schema").stdout)
    for path in (REPOSITORY / "configs").rglob("*.yaml"):
        jsonschema.validate(parse(path.read_text("utf-8"), path.name).tree, schema)
    jsonschema.validate({"data": {"scatter": "dual"}, "reconstruct": {"xi": "inf"}}, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"grid": {"sise": 3}}, schema)


def test_the_reference_lists_exactly_the_keys_and_limits():
    text = (REPOSITORY / "docs/config.md").read_text("utf-8")
    rows = dict(re.findall(r"^\| `([a-z_.]+)` \| ([^|]*) \|", text.partition("## Shape")[0], re.M))
    keys = {".".join(key) for key in known_keys(Config)}
    sections = {key.rpartition(".")[0] for key in keys}
    assert keys - sections <= set(rows) <= keys
    for key, default in rows.items():
        with contextlib.suppress(KeyError, TypeError):  # keys inside an optional mapping
            value = Config().as_tree()
            for part in key.split("."):
                value = value[part]
            assert value in (None, {}) or parse(default.strip("`"), key).tree == value, key
    for name in filter(str.isupper, dir(limits)):
        assert f"| {getattr(limits, name):,} |" in text, name
