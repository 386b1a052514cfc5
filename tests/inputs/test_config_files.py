"""Files as people save and type them."""

import codecs
import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from exactsim_cli import InputError
from exactsim_cli.config.document import parse_document
from exactsim_cli.config.load import read_document, sweep_points, validate
from exactsim_cli.config.text import tidy

CLEAN = """\
name: case
params: {K: 0.5}
model:
  type: ou
  x0: -0.5
  kappa: 10
  theta: 0.001
  sigma: 0.2
horizon: 1
samples: 1000000
estimates:
  put: "max(K - x, 0)"
"""


@pytest.fixture
def load(tmp_path):
    def read(content, name="case.yaml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return [validate(point) for _, point in sweep_points(read_document(path))][0]

    return read


def test_the_clean_file(load):
    config = load(CLEAN)
    assert (config.model.x0, config.model.kappa, config.model.theta, config.samples) == (
        -0.5,
        10,
        0.001,
        10**6,
    )


SAME = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "code page in a comment": ("# Modèle à 5 €\n" + CLEAN.replace("10\n", "10  # Größe\n", 1)).encode(
        "cp1252"
    ),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "1e-3": CLEAN.replace("0.001", "1e-3"),
    "1e6": CLEAN.replace("1000000", "1e6"),
    "underscores": CLEAN.replace("1000000", "1_000_000"),
    "-.5": CLEAN.replace("-0.5", "-.5"),
    "010": CLEAN.replace("kappa: 10", "kappa: 010"),
    "unicode minus": CLEAN.replace("-0.5", "−0.5"),
    "non-breaking spaces": CLEAN.replace(" ", "\u00a0"),
    "curly quotes": CLEAN.replace('"max(K - x, 0)"', "“max(K - x, 0)”").replace("0.2", "‘0.2’"),
    "quoted numbers": CLEAN.replace("0.2", '"0.2"').replace("1000000", "'1e6'"),
    "upper-case type": CLEAN.replace("type: ou", "type: OU"),
    "json": json.dumps(yaml.safe_load(CLEAN)),
    "json with tabs": json.dumps(yaml.safe_load(CLEAN), indent="\t"),
    "merge key": CLEAN.replace("  type: ou\n", "  <<: {type: ou, kappa: 3}\n"),
    "empty optional keys": CLEAN + "times:\nseed:\n",
}


@pytest.mark.parametrize("variant", SAME)
def test_variants_read_as_the_clean_file(load, variant):
    assert load(SAME[variant]) == load(CLEAN)


def test_a_path_with_spaces_and_accents_names_the_run(load):
    assert load(CLEAN.replace("name: case\n", ""), "mes modèles/taux d'été.yaml").name == "taux d'été"


def test_a_comma_in_valid_json_always_separates(load):
    text = json.dumps(yaml.safe_load(CLEAN) | {"horizon": 2, "times": "TIMES"}).replace('"TIMES"', "[0,1, 2]")
    assert load(text, "case.json").times == [0, 1, 2]


def test_slashes_in_quotes_and_comments_are_text(load):
    assert list(load(CLEAN.replace("put:", '"// put":') + "# see https://example.org // too").estimates) == [
        "// put"
    ]


@pytest.mark.parametrize(
    ("text", "seed"),
    [
        (str(2**100 + 1), 2**100 + 1),
        ("2**53+1", 2**53 + 1),
        ("9_007_199_254_740_993", 2**53 + 1),
        ("(2^64 + 2)/2 + 2*K", 2**63 + 2),
        ("2**60 + 7 - 2**60", 7),
        ("1e23", 10**23),
        ("0.1*30 + sqrt(4)", 5),
    ],
)
def test_a_seed_keeps_all_its_digits(load, text, seed):
    assert load(CLEAN + f"seed: {text}").seed == seed


@pytest.mark.parametrize("text", ["2**60/3", "exp(50)", "big", "1e15 + 0.5", "2**53 + 0.5"])
def test_a_seed_that_would_be_rounded_is_refused(load, text):
    with pytest.raises(InputError, match="exactly|whole number"):
        load(CLEAN.replace("K: 0.5", "K: 1, big: 2**53 + 1") + f"seed: {text}")


def test_params_may_use_each_other_in_any_order(load):
    assert load(CLEAN.replace("{K: 0.5}", "{K: half * 3, half: 1/2}")).params["K"] == 1.5


def _aliases(depth):
    return "a0: &a0 [1, 1]\n" + "".join(
        f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(depth)
    )


REFUSED = {
    "decimal comma": (CLEAN.replace("0.2", "0,2"), r"line 8: model.sigma: 0,2\n.*decimal comma"),
    "decimal comma in braces": (CLEAN.replace("K: 0.5", "K: 0,5"), r"line 2: params.K: 0,5\n.*decimal comma"),
    "decimal comma in a list": (CLEAN + "times: [0,5, 1]", r"line 13: times: 0,5\n.*decimal comma"),
    "thousands": (CLEAN.replace("1000000", "100.000"), r"line 10: samples: 100.000\n.*thousands"),
    "unquoted comma": (CLEAN.replace("K: 0.5", "K: max(1, 2)"), "put the expression in quotes"),
    "1:30": (CLEAN.replace("horizon: 1", "horizon: 1:30"), r"line 9: horizon: 1:30\n.*ambiguous"),
    "repeated key": (CLEAN + "horizon: 2\n", r"line 13: the key 'horizon' is repeated \(first on line 9\)"),
    "repeated merge key": (
        CLEAN.replace("  type: ou\n", "  <<: {type: ou}\n  <<: {type: cir}\n"),
        r"line 5: the key '<<' is repeated \(first on line 4\).*\[\*first, \*second\]",
    ),
    "// first": ("// rates\n" + CLEAN, r"line 1: // rates.*\n.*use #"),
    "// between keys": (
        CLEAN.replace("  sigma", "  // per year\n\n  sigma"),
        r"line 8: // per year\n.*use #",
    ),
    "// before a key": (CLEAN + "  // call: x\n", r"line 13: // call\n.*use #"),
    "// after a number": (CLEAN.replace("0.2", "0.2 // a year"), r"(?s)line 8: model.sigma.*use #"),
    "// after quotes": (CLEAN.replace('0)"', '0)" // a put'), r"line 12: .*\n.*use #"),
    "// in json": ('{\n"horizon": 1, // years\n"seed": 1}', r"line 2: .*\n.*use #"),
    "// above json": ('// rates\n{"horizon": 1,\n"seed": 1}', r"line 1: .*\n.*use #"),
    "// last in json": ('{"name": "a" // short\n}', r"line 1: .*\n.*use #"),
    "/* in json": ('{\n/* a\n long\n remark */\n"horizon": 1}', r"line 2: .*\n.*use #"),
    "tab": (CLEAN.replace("  sigma", "\tsigma"), r"line 8: .*\n.*tab"),
    "yes": (CLEAN.replace("0.2", "yes"), r"model.sigma: yes\n.*yes/no"),
    "nan": (CLEAN.replace("0.2", ".nan"), r"model.sigma: .nan\n.*NaN"),
    "0/0": (CLEAN.replace("0.2", "0/0"), "NaN"),
    "infinite": (CLEAN.replace("0.2", "inf"), "finite"),
    "unknown key": (CLEAN.replace("sigma", "sgima"), r"line 8: model.sgima: 0.2\n.*did you mean 'sigma'"),
    "unknown type": (CLEAN.replace("type: ou", "type: gmb"), "did you mean 'gbm'"),
    "missing key": (CLEAN.replace("  sigma: 0.2\n", ""), r"line 3: model.sigma\n.*required"),
    "negative": (CLEAN.replace("0.2", "-0.2"), "0 or greater"),
    "fraction of a path": (CLEAN.replace("1000000", "10.5"), "whole number"),
    "unknown name": (CLEAN.replace("K - x", "k - x"), r"line 12: estimates.put.*\n.*did you mean 'K'"),
    "reserved parameter": (CLEAN.replace("K: 0.5", "K: 1, T: 2"), "always the horizon"),
    "circular parameters": (CLEAN.replace("K: 0.5", "K: a, a: K"), "circle"),
    "a bare file for a curve": (CLEAN + "curves: {v: v.csv}", r"line 13: curves.v: v.csv\n.*file: zero.csv"),
    "late date": (CLEAN + "times: [0.5, 2]", "after the horizon"),
    "average without dates": (CLEAN.replace("- x", "- average"), "times"),
    "curved discount": (CLEAN.replace("- x", "- discount"), "linearly"),
    "taken column": (CLEAN.replace("put:", "x:"), "another column"),
    "code page in a value": (CLEAN.replace("case", "café").encode("cp1252"), "line 1: .*save it as UTF-8"),
    "binary": (b"\x89PNG\r\n\x1a\n\0\0\0", "UTF-8"),
    "markdown fence": (f"```yaml\n{CLEAN}```", "Markdown fence"),
    "empty": ("", "expected keys"),
    "two documents": (CLEAN + "---\n" + CLEAN, "one YAML document"),
    "python tag": (CLEAN + "seed: !!python/object/apply:os.getpid []", "tag"),
    "name with a path": (CLEAN.replace("case", "../up"), "cannot be a path"),
    "name of dots": (CLEAN.replace("case", "'..'"), "cannot be a path"),
    "large file": (CLEAN + "#" * 2_000_000, "too large"),
    "deep nesting": ("a: " + "[" * 100_000, "nested too deeply"),
    "alias bomb": (_aliases(10), "aliases"),
    "alias loop": ("a: &a [*a]", "aliases"),
    "power tower": (CLEAN.replace("0.2", "9**9**9"), "too large"),
    "too many dates": (CLEAN + "times: {count: 1e9}", "10,000"),
    "too many paths": (CLEAN.replace("1000000", "1e15"), "between 2 and"),
    "large sweep": (CLEAN + f"sweep: {{seed: {list(range(200))}, model.x0: {list(range(200))}}}", "10,000"),
    "unknown swept key": (
        CLEAN + "sweep: {model.sigm: [1]}",
        r"line 13: model.sigm.*\n.*did you mean 'sigma'",
    ),
}


@pytest.mark.parametrize("variant", REFUSED)
def test_the_message_names_the_cause(load, variant):
    content, message = REFUSED[variant]
    with pytest.raises(InputError, match=message) as refusal:
        load(content)
    assert "case.yaml" in str(refusal.value)


@given(
    st.floats(allow_nan=False, allow_infinity=False),
    st.sampled_from(["{!r}", "'{!r}'", "{:.17e}", "{:+.17G}"]),
)
def test_any_float_survives_being_written(value, spelling):
    assert validate(parse_document(CLEAN.replace("-0.5", spelling.format(value)), "case")).model.x0 == value


@settings(max_examples=600)
@given(
    st.integers(0, len(CLEAN)), st.integers(0, 6), st.text(":-#&*!|>[]{},'\"\n\t \x00é“?%@01ex.", max_size=4)
)
def test_a_damaged_file_is_read_or_refused(start, length, inserted):
    try:
        document = parse_document(tidy(CLEAN[:start] + inserted + CLEAN[start + length :]), "case")
        if isinstance(document.data, dict):
            assert validate(document).horizon > 0
    except InputError as error:
        assert str(error).startswith("case")


_scalars = st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from(["x", "1", "", "ou"])
_keys = st.sampled_from(["name", "type", "count", "value", "size", "K", "jumps"])
_data = st.recursive(
    _scalars,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(_keys, inner, max_size=2),
    max_leaves=4,
)
_PLACES = "name params model horizon times samples seed algorithm reference estimates tolerance output sweep"


@settings(max_examples=600)
@given(st.sampled_from(_PLACES.split()), _data)
def test_any_data_under_any_key_is_read_or_refused(key, data):
    try:
        for _, point in sweep_points(read_document({**yaml.safe_load(CLEAN), key: data})):
            config = validate(point)
            assert validate(read_document(json.loads(json.dumps(config.resolved())))) == config
    except InputError as error:
        assert str(error).startswith("config")
