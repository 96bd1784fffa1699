"""YAML and JSON files, the limits, and the examples."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import mcfusion as mc
from mcfusion.scenario import limits

EXAMPLES = Path(__file__).parents[2] / "examples"
PAPER = mc.paper_scenario()
YAML = (EXAMPLES / "paper.yaml").read_text(encoding="utf-8")
JSON = json.dumps(PAPER.to_dict(), indent=2)


@pytest.fixture
def load(tmp_path):
    def load(content, name="s.yaml"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return mc.load_scenario(tmp_path / name)

    return load


def test_the_paper_example_is_the_paper_scenario():
    assert mc.load_scenario(EXAMPLES / "paper.yaml") == PAPER


def test_the_other_examples_hold_what_they_say():
    link, unequal = (mc.load_scenario(EXAMPLES / name) for name in ("one_link.yaml", "unequal.yaml"))
    assert (link.rx_positions, link.diffusion, link.noisy) == (((1e-5, 0, 0),), 79.4e-12, False)
    assert (unequal.rx_names, unequal.rx_radius) == (("near", "middle", "far"), (2e-7, 2.25e-7, 2.5e-7))
    assert (unequal.report_molecules, unequal.noisy) == ((500, 700, 1100), True)


def test_the_defaults_shown_in_an_example_are_the_defaults(load):
    text, options = (EXAMPLES / "one_link.yaml").read_text().split("are the defaults.")
    assert load(text + options.replace("\n# ", "\n")) == load(text)


@pytest.mark.parametrize(("name", "text"), [("s.yaml", YAML), ("S.YML", YAML), ("S.JSON", JSON), ("s", JSON)])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(name, text, encoding, load):
    assert load(text.replace(" um", " µm").replace("\n", "\r\n").encode(encoding), name) == PAPER


SAME = {
    "markers.yaml": f"---\n{YAML}...\n",
    "tabs.yaml": YAML.replace("\n  -", "\n\t-"),
    "no-break spaces.yaml": YAML.replace(" ", "\xa0"),
    "not octal.yaml": YAML.replace("length: 10", "length: 010"),
    "exponent.yaml": YAML.replace("8000", "8.0e3").replace("5e-9 m^2/s", "5e-9"),
    "alias.yaml": YAML.replace("rx_samples: 5", "rx_samples: &m 5").replace(
        "fc_samples: 5", "fc_samples: *m"
    ),
    "null.yaml": YAML + "flow: ~\nrx_weights: null\n",
    "one unit.yaml": YAML.replace("[2 um, 0, 0]", "'[2, 0, 0] um'"),
    "dumped tuple.yaml": YAML.replace("[0, 0, 0]", "!!python/tuple [0, 0, 0]"),
    "trailing comma.json": JSON.replace("\n}", ",\n}"),
    "comment.json": JSON.replace("{\n", "{\n  // Table I: as printed\n"),
    "tabs.json": JSON.replace("  ", "\t"),
}


@pytest.mark.parametrize("name", SAME)
def test_a_form_reads_like_the_clean_file(name, load):
    assert SAME[name] not in (YAML, JSON)
    assert load(SAME[name], name) == PAPER


REFUSED = {
    "repeated.yaml": (YAML + "p_one: 0.4\n", "p_one = '0.4': is repeated. Keep one"),
    "repeated.json": (JSON.replace("{", '{"p_one": 0.4,'), "p_one = '0.5': is repeated. Keep one"),
    "unknown.yaml": (YAML + "flwo: 0\n", "flwo = '0': unknown key. Did you mean 'flow'"),
    "missing.yaml": (YAML.replace("rx_radius", "# rx_radius"), "missing rx_radius"),
    "blank.yaml": (YAML + "rx_noise:\n", "rx_noise = '': not a finite number"),
    "nan.yaml": (YAML + "rx_noise: .nan\n", "rx_noise = '.nan': not a finite number"),
    "nan.json": (JSON.replace("8000.0", "NaN"), "tx_molecules = nan: not a finite number"),
    "yes.yaml": (YAML + "rx_noise: yes\n", "rx_noise = 'yes'"),
    "base 60.yaml": (YAML.replace("1.3 ms", "1:30"), "symbol_interval = '1:30'"),
    "empty.yaml": ("# nothing\n", "holds no keys"),
    "list.json": ("[1, 2]", "holds no keys"),
    "equals.yaml": ("diffusion = 5e-9\n", "as in 'diffusion: 5e-9'"),
    "list as key.yaml": ("[a]: 1\n", "unknown key"),
    "unit after list.yaml": ("p_one: 1\nflow: [1, 0, 0] mm/s\n", "line 2 = 'flow: .* needs quotes"),
    "fence.yaml": (f"```yaml\n{YAML}```\n", "line 1 = '```yaml': not valid YAML"),
    "cut short.json": (JSON[:-2], "not valid YAML"),
    "two documents.yaml": (f"{YAML}---\np_one: 0.4\n", "'---': not valid YAML"),
    "control.yaml": (YAML + "\x1b", "control character"),
    "unit as tag.yaml": (YAML.replace("1.3 ms", "!ms 1.3"), "tag = '!ms': YAML tags are not read"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(name, load):
    content, cause = REFUSED[name]
    with pytest.raises(mc.ScenarioError, match=f"{name}: .*{cause}"):
        load(content, name)


def test_a_python_tag_is_not_run(load, tmp_path):
    with pytest.raises(mc.ScenarioError, match="tags are not read"):
        load(f"{YAML}rx_names: !!python/object/apply:os.mkdir ['{tmp_path / 'ran'}']\n")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("path", ["absent.yaml", ".", "~no-such-user/s.yaml", "x" * 5000])
def test_a_bad_path_is_refused(path):
    with pytest.raises(mc.ScenarioError, match="no such file"):
        mc.load_scenario(path)


def test_yaml_is_read_up_to_its_limit_and_no_further(load):
    full = YAML.ljust(limits.YAML_CHARACTERS, "#")
    assert load(full) == PAPER
    with pytest.raises(mc.ScenarioError, match=f"limit of {limits.YAML_CHARACTERS:,} characters"):
        load(full + "#")


SWOLLEN = {
    "doubling.yaml": "flow: [&a0 [1, 1], "
    + ", ".join(f"&a{i + 1} [{', '.join([f'*a{i}'] * 50)}]" for i in range(6))
    + "]",
    "loop.yaml": "flow: &a [*a]",
    "long text.yaml": "rx_positions: [&a '[1, 2, 3" + " " * 100_000 + "]'" + ", *a" * 999 + "]",
    "900 deep.json": '{"rx_response": ' + "[" * 900 + "]" * 900 + "}",
    "200 deep.toml": "rx_trace = " + "[" * 200 + "]" * 200,
    "deep.yaml": "flow: " + "[\n" * 100_000,
    "deep.json": '{"flow": ' + "[\n" * 50_000 + "]" * 100_000 + "}",
}


@pytest.mark.parametrize("name", SWOLLEN)
def test_a_small_file_cannot_swell(name, load):
    with pytest.raises(mc.ScenarioError, match="past the limit|recursive"):
        load(SWOLLEN[name], name)


def line_of(count):
    return [[3e-6 + k * 0.5e-6, 0.0, 0.0] for k in range(count)]


@pytest.mark.parametrize(
    ("key", "make", "limit"),
    [
        ("rx_positions", line_of, limits.RECEIVERS),
        ("rx_samples", int, limits.SAMPLES),
        ("fc_samples", int, limits.SAMPLES),
        ("sequence_length", int, limits.SEQUENCE_LENGTH),
    ],
)
def test_a_size_is_accepted_up_to_its_limit_and_no_further(key, make, limit):
    quick = PAPER.replace(rx_sample_step="1 ns", fc_sample_step="1 ns")
    assert quick.replace(**{key: make(limit)}).to_dict()[key] == make(limit)
    with pytest.raises(mc.ScenarioError, match=f"^{key} = .* from 1 to {limit:,}"):
        quick.replace(**{key: make(limit + 1)})


def test_the_product_of_the_sizes_and_the_molecules_are_limited():
    with pytest.raises(mc.ScenarioError, match=f"Keep it to {limits.SAMPLES_IN_SEQUENCE:,}"):
        PAPER.replace(rx_positions=line_of(21), sequence_length=limits.SEQUENCE_LENGTH)
    with pytest.raises(mc.ScenarioError, match=r"tx_molecules = .* up to 1e\+12"):
        PAPER.replace(tx_molecules=2 * limits.MOLECULES)


@pytest.mark.parametrize(
    "value",
    [range(10**30), np.broadcast_to(1e-6, (10**7, 3)), "[" + "1," * 500 + "] " + "u" * 20_000],
    ids=["range", "array", "unit copied to each item"],
)
def test_a_vast_list_is_refused_before_it_is_copied(value):
    tracemalloc.start()
    try:
        with pytest.raises(mc.ScenarioError, match="too many items|not a readable list"):
            PAPER.replace(rx_positions=value)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y,z\n" + "1,2,3\n" * (limits.RECEIVERS + 1), f"Give from 1 to {limits.RECEIVERS:,}"),
        ("x,y,z" + ",a" * (limits.CSV_COLUMNS - 2) + "\n1,2,3", f"Keep it to {limits.CSV_COLUMNS}"),
        ("x,y,z\n" + " " * limits.FILE_BYTES, "larger than the limit"),
    ],
    ids=["rows", "columns", "bytes"],
)
def test_a_csv_file_is_limited(text, cause, tmp_path):
    (tmp_path / "rx.csv").write_text(text)
    with pytest.raises(mc.ScenarioError, match=cause):
        PAPER.replace(rx_positions=tmp_path / "rx.csv")
