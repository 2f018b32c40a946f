"""The campaign file: what it accepts, and how it words what it refuses."""

import codecs
import math
import tomllib
from pathlib import Path

import pytest

from controller.campaign import Actuator, Bounds, Campaign, Measure, PolicyChoice, tables
from controller.plan import load_plan
from drivers.files.errors import InputError
from drivers.python import PythonDriver
from simulators.driver import SimulatorDriver

EXAMPLES = Path(__file__).parents[4] / "shared" / "examples"
TEXT = """\
name = "Prüfstand"
budget = 10

[actuators]
spark = { unit = "°BTDC", min = 0, max = 39, safe = 15, max_step = 1.5, resolution = 0.75 }
lam = { min = 0.8, max = 1.1, safe = 0.9 }

[objectives]
bsfc = "minimize"

[constraints]
t_exh = { max = 900 }

[limits]
t_exh = { max = 980 }

[interlocks]
late = "spark >= 6 or lam <= 0.95"

[measure]
dwell_s = 1
steady = { t_exh = { slope = 0.3 } }

[policy]
name = "lhs"

[bench.engine]
driver = "simulator"
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "job.toml"


def parsed(text):
    return tables.validate(Campaign, tables.parse(text))


def refusal(path):
    with pytest.raises(InputError) as caught:
        load_plan(path)
    assert all(line.startswith(f"{path}: ") for line in str(caught.value).splitlines())
    return str(caught.value).splitlines()[0].removeprefix(f"{path}: ")


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("budget =", "budgte =", 'budgte: unknown key; did you mean "budget"?'),
        ("[limits]", "[limit]", 'limit: unknown key; did you mean "limits"?'),
        ("max_step", "maxstep", 'actuators.spark.maxstep: unknown key; did you mean "max_step"?'),
        ("max = 980", "Max = 980", 'limits.t_exh.Max: unknown key; did you mean "max"?'),
        ("dwell_s", "dwell", 'measure.dwell: unknown key; did you mean "dwell_s"?'),
        ("slope", "slop", 'measure.steady.t_exh.slop: unknown key; did you mean "slope"?'),
        ("budget = 10", "", "budget: this key is required"),
        ("budget = 10", "budget = 0", "budget: should be greater than or equal to 1, not 0"),
        ("budget = 10", 'budget = "10"', "budget: should be a valid integer, not '10'"),
        ("budget = 10", "budget = 10\nnew_key = 1\nformat = 2", "format: this dynotune reads format 1"),
        ("safe = 15", "safe = 45", "actuators.spark: safe = 45 is outside min = 0 to max = 39"),
        ("safe = 15", "safe = 15.1", "actuators.spark: safe = 15.1 is not a whole number of resolution"),
        ("safe = 15", "safe = nan", "actuators.spark.safe: should be a finite number"),
        ("safe = 15", "safe = true", "actuators.spark.safe: should be a valid number"),
        ("max = 39", "max = -39", "actuators.spark: min = 0 must be below max = -39"),
        ("max_step = 1.5", "max_step = 0.5", "actuators.spark: max_step = 0.5 is below resolution"),
        ("safe = 0.9", "safe = 0.9, max_step = 1e-9", "actuators.lam: max_step = 1e-09 needs over"),
        ("safe = 0.9", "safe = 0.9, max_gradient = 1", "actuators.lam.max_gradient: it applies only"),
        ("lam = {", "status = {", 'actuators.status: "status" is a column of every export'),
        ('"minimize"', '"min"', "objectives.bsfc: should be 'minimize' or 'maximize', not 'min'"),
        ("bsfc =", "spark =", 'objectives.spark: "spark" is set, not measured'),
        ("{ max = 980 }", "980", "limits.t_exh: should be a table"),
        ("{ max = 980 }", "{}", "limits.t_exh: give min, max or both"),
        ("{ max = 900 }", "{ min = 990 }", "constraints.t_exh: at least 990 cannot be met within the limit"),
        (
            "spark >= 6 or",
            "spark >= 20 and",
            "interlocks.late: the safe point (spark = 15, lam = 0.9) breaks",
        ),
        ("spark >= 6", "sprak >= 6", 'interlocks.late: "sprak" is not an actuator; did you mean "spark"?'),
        ("dwell_s = 1", "stale_s = 1e-9", "measure.stale_s: should be greater than or equal to 0.001"),
        ("0.3 }", "0.3, window_s = 200 }", "measure: steady.t_exh.window_s = 200 is longer than"),
    ],
)
def test_a_mistake_is_named_by_its_key(path, right, wrong, message):
    path.write_text(TEXT.replace(right, wrong), encoding="utf-8")
    assert refusal(path).startswith(message)


@pytest.mark.parametrize(
    ("line", "mend"),
    [
        ("seed = 1,5", "with a point"),
        ("seed = .5", "a 0 before"),
        ("seed = −1", "plain hyphen"),
        ("seed = True", "lower case"),
        ("seed = “one”", "straight quotes"),
        ("seed = one", 'in "quotes"'),
        ("seed\N{NO-BREAK SPACE}= 1", "special space"),
        ('seed = "C:\\Users"', "with /"),
    ],
)
def test_a_slip_in_the_syntax_gets_its_line_and_its_mend(path, line, mend):
    path.write_text(f"# One\n{line}\n{TEXT}", encoding="utf-8")
    message = refusal(path)
    assert "line 2" in message
    assert mend in message


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode(),
        codecs.BOM_UTF8 + TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
    ],
    ids=["mark", "crlf", "mark and crlf", "cr", "utf-16", "utf-16 unmarked", "cp1252"],
)
def test_a_file_reads_the_same_however_it_was_saved(path, content):
    path.write_bytes(content)
    assert load_plan(path).text == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "actuators: this key is required"),
        (b"\x81\x8d\xff", "save it as UTF-8"),
        ('name = "Стенд"'.encode("cp1251"), "save it as UTF-8"),
        (b"#\n" * 500_001, "larger than the limit"),
        (b"a." * 6000 + b"a = 1", "line 1 is longer than the limit"),
        (b"a = " + b"[" * 4000, "nested too deeply"),
        (b"\n" + b"".join(b"k%d" % n + b".a" * 4400 + b" = 1\n" for n in range(100)), "line 2 is nested too"),
        (b"[" + b'"a" . ' * 16 + b"a]", "line 1 is nested too deeply; the limit is 16"),
        (b"a = [\n" + b"[\n" * 16, "line 17 is nested too deeply"),
        (b"".join(b"[k%d.a.a.a.a.a.a.a.a.a]\n" % n for n in range(5001)), "limit of 50,000 keys"),
        (b"budget = " + b"9" * 5000, "not valid TOML"),
    ],
    ids=[
        "empty",
        "binary",
        "cyrillic code page",
        "large",
        "long line",
        "deep",
        "dotted keys",
        "dotted table",
        "deep over lines",
        "many keys",
        "long number",
    ],
)
def test_what_is_no_campaign_file_is_refused(path, content, cause):
    path.write_bytes(content)
    assert cause in refusal(path)


@pytest.mark.parametrize("quotes", ['"', "'", '"""', "'''"])
def test_dots_and_brackets_in_text_comments_and_numbers_are_no_nesting(quotes):
    noise = "a.[{" * 20
    text = f"a = {quotes}{noise}{quotes} # it's {noise}\nb = [{'0.5, ' * 20}]"
    assert tables.parse(text) == {"a": noise, "b": [0.5] * 20}


def test_a_missing_file_and_a_folder_are_refused(path):
    assert refusal(path).startswith("cannot read it")
    assert refusal(path.parent).startswith("cannot read it")


def test_either_spelling_of_a_direction_is_understood():
    campaign = parsed(TEXT.replace('bsfc = "minimize"', 'bsfc = "Minimise"\nbmep = "MAXIMIZE"'))
    assert (campaign.sign("bsfc"), campaign.sign("bmep")) == (1, -1)


@pytest.mark.parametrize(
    ("measured", "met"),
    [({"bsfc": 250, "t_exh": 900}, True), ({"bsfc": 250, "t_exh": 900.01}, False), ({"bsfc": 250}, False)],
)
def test_a_bound_itself_is_feasible_and_a_missing_value_is_not(measured, met):
    assert parsed(TEXT).is_met_by(measured) is met


@pytest.mark.skipif(not EXAMPLES.is_dir(), reason="the example campaigns are not beside the checkout")
def test_every_example_parses_as_written():
    examples = sorted(EXAMPLES.glob("*.toml"))
    assert examples
    for example in examples:
        campaign = parsed(tables.read_text(example))
        assert campaign.model_dump(exclude_unset=True) == tomllib.loads(example.read_text("utf-8"))


@pytest.mark.parametrize(
    "model", [Campaign, Actuator, Bounds, Measure, PolicyChoice, SimulatorDriver, PythonDriver]
)
def test_the_manual_has_every_key_with_its_default(model):
    pages = (Path(__file__).parents[3] / "docs" / "reference").rglob("*.md")
    manual = "".join(page.read_text("utf-8") for page in pages)
    for name, field in model.model_fields.items():
        key, default = field.alias or name, field.default
        if type(default) in (int, float) and not math.isnan(default) and key != "budget":
            assert f"| `{key}` | {default:g} |" in manual
        else:
            assert f"`{key}`" in manual or f"`[{key}" in manual
