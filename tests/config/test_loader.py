import math
import re

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from wavedenoise.cli import main
from wavedenoise.config.loader import load_method
from wavedenoise.config.preset_files import preset_names
from wavedenoise.config.schema import Method
from wavedenoise.errors import ConfigError

CLEAN = """\
# réglé à la main
transform: swt
wavelet: sym4
levels: 3
shrinkage:
  name: ssbs
  theta: pi/6
  t: 0.001
threshold: {name: level-detection, level_decay: true}
"""
EXPECTED = Method.model_validate(
    {
        "transform": "swt",
        "wavelet": "sym4",
        "levels": 3,
        "shrinkage": {"name": "ssbs", "theta": math.pi / 6, "t": 0.001},
        "threshold": {"name": "level-detection", "level_decay": True},
    }
)


@pytest.fixture
def save(tmp_path):
    def save(content, name="mine.yaml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


SAVED = {
    "plain": CLEAN,
    **{code: f"\ufeff{CLEAN}".encode(code) for code in ("utf-8", "utf-16-le", "utf-16-be")},
    "anything in a comment": CLEAN.replace("à la", "“à”\u00a0la\t"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "upper case": CLEAN.upper(),
    "exponent": CLEAN.replace("0.001", "1e-3"),
    "Greek": CLEAN.replace("pi/6", "π / 6"),
    "leading zero": CLEAN.replace("3", "03"),
    "quoted": CLEAN.replace("3", '"3"').replace("sym4", "'sym4'"),
    "hyphens": CLEAN.replace("level_decay: true", "level-decay: Yes"),
    "document marks": f"---\n{CLEAN}...\n---\n",
    "JSON": EXPECTED.model_dump_json(indent=1),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_gives_the_same_method_however_it_is_saved(save, form):
    assert load_method(save(SAVED[form])) == EXPECTED


BOMB = "a0: &a0 {x: 1}\n" + "".join(
    f"a{n}: &a{n} {{{', '.join(f'k{k}: *a{n - 1}' for k in range(9))}}}\n" for n in range(1, 12)
)
REFUSED = {
    "line 3: unknown key 'wavlet': did you mean 'wavelet'?": CLEAN.replace("wavelet", "wavlet"),
    "line 7: unknown key 'shrinkage.thta': did you mean 'theta'?": CLEAN.replace("theta", "thta"),
    "line 7: unknown key 'theta': it belongs under shrinkage": CLEAN.replace("  theta", "theta").replace(
        "  t: 0.001", ""
    ),
    "line 2: unknown key 'on_speckle.level': did you mean 'levels'?": "on_speckle:\n  level: 3",
    "line 3: wavelet: 'sim4' is not a discrete wavelet: did you mean 'sym4'?": CLEAN.replace("sym", "sim"),
    "line 4: levels: should be less than or equal to 8": CLEAN.replace("3", "30"),
    "line 8: shrinkage.t: '0,001' is not a number": CLEAN.replace("0.001", "0,001"),
    "line 10: `levels` is given twice": CLEAN + "Levels: 2\n",
    "line 4: `levels` has no value": CLEAN.replace("3", ""),
    "not UTF-8 text (invalid continuation byte": CLEAN.encode("cp1252"),
    "save it as plain text in UTF-8": CLEAN.encode("utf-16-le"),
    "line 7: holds a tab": CLEAN.replace("  theta", "\ttheta"),
    "line 3: holds a no-break space": "on_speckle:\r  levels: 3\r\u00a0\u00a0wavelet: haar",
    "line 3: holds a left double quotation mark": CLEAN.replace("sym4", "“sym4”"),
    "line 10: not valid YAML": CLEAN.replace("}", ""),
    "line 11: a second document": CLEAN + "---\nlevels: 2\n",
    "mine.yaml: expected lines of `key: value`": "levels=3",
    "line 1: only `fix` takes a list": "- levels: 3",
    "line 1: nested more than 16 deep": "on_speckle: &a {shrinkage: *a}",
    "special characters are not allowed": b"levels: 3\n\x01",
    "holds no settings": "# nothing\n",
    "nested more than 16 deep": "a: " + "{a: " * 20000,
    "more than 2000 keys and values": BOMB,
    "larger than the 256 kB": "#" * 300_000,
    "mine.yaml: cascade works on the transform dct": "transform: dwt\nshrinkage: cascade",
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_fault_is_named_with_its_file_and_line(save, message):
    path = save(REFUSED[message])
    with pytest.raises(ConfigError, match=re.escape(message)) as raised:
        load_method(path)
    assert str(raised.value).startswith(str(path))


def test_a_tag_is_refused_and_not_run(save, tmp_path):
    path = save(f"levels: !!python/object/apply:os.mkdir ['{tmp_path / 'ran'}']")
    with pytest.raises(ConfigError, match="line 1: YAML tags"):
        load_method(path)
    assert not (tmp_path / "ran").exists()


def test_anchors_and_merge_keys_work(save):
    text = "threshold: &t {name: minimax, scale: 2}\non_speckle:\n  threshold: {<<: *t, scale: 3}"
    threshold = load_method(save(text)).for_speckle().threshold
    assert (threshold.name, threshold.scale) == ("minimax", 3)


def test_extends_and_models_are_found_from_the_file(save, tmp_path):
    save("extends: Auto\nstrength: 2\nshrinkage: {model: Mine.npz}", "shared/base.yaml")
    method = load_method(save("extends: ../shared/base.yaml\nkeep_targets: no", "project/mine.yaml"))
    assert (method.shrinkage.name, method.strength, method.keep_targets) == ("cascade", 2, False)
    assert method.shrinkage.model == str(tmp_path / "project/../shared/Mine.npz")
    assert load_method(save("shrinkage: {name: cascade, model: AUTO}")) == load_method("auto")


def test_a_fault_in_an_extended_file_is_laid_at_that_file(save):
    save("wavelet: haar\nlevels: none", "base.yaml")
    with pytest.raises(ConfigError, match=r"base\.yaml, line 2: levels"):
        load_method(save("extends: base.yaml\nwavelet: db2"))


def test_a_circular_extends_is_an_error(save):
    save("extends: ./mine.yaml", "other.yaml")
    with pytest.raises(ConfigError, match=r"other\.yaml, line 1: `extends` is circular"):
        load_method(save("extends: other.yaml"))


def test_overrides_beat_the_file_and_keep_the_rest(save):
    method = load_method(save(CLEAN), ["levels=5", "Shrinkage.theta = π/4", "threshold=2.5", "levels=2"])
    assert (method.levels, method.wavelet, method.threshold.sigmas) == (2, "sym4", 2.5)
    assert (method.shrinkage.theta, method.shrinkage.t) == (math.pi / 4, 0.001)


def test_the_order_of_overrides_of_different_keys_does_not_matter():
    overrides = ["transform=dwt", "shrinkage={name: scad, a: 3}", "threshold=minimax"]
    method = load_method("auto", overrides)
    assert (method.transform, method.shrinkage.a) == ("dwt", 3)
    assert load_method("auto", overrides[::-1]) == method


@pytest.mark.parametrize(
    ("config", "override", "message"),
    [
        ("ssbs", "levels", "--set levels: expected KEY=VALUE"),
        ("ssbs", "levels=", "--set levels=: a value is missing"),
        ("ssbs", "threshold.muu=2", "--set threshold.muu=2: unknown key 'threshold.muu': did you mean 'mu'?"),
        ("bayeshrink", "levels=2", "neither a preset nor a file: did you mean 'bayesshrink'?"),
        (".", "levels=2", "cannot be read"),
    ],
)
def test_a_bad_name_or_override_is_explained(config, override, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        load_method(config, [override])


def test_a_mapping_may_extend_a_preset():
    assert load_method({"extends": "ssbs", "levels": 2}) == load_method(load_method("ssbs"), ["levels=2"])


@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.sampled_from(":{}[]&*!-#\n\t'\"%0.?|")), max_size=4))
def test_a_mangled_file_loads_or_is_refused(tmp_path, edits):
    text = CLEAN
    for place, character in edits:
        text = text[:place] + character + text[place + 1 :]
    (tmp_path / "mine.yaml").write_text(text, encoding="utf-8")
    try:
        assert isinstance(load_method(tmp_path / "mine.yaml"), Method)
    except ConfigError as error:
        assert "mine.yaml" in str(error)


def test_methods_lists_every_preset():
    lines = CliRunner().invoke(main, ["methods"]).stdout.splitlines()
    assert sorted(line.split()[0] for line in lines[: lines.index("")]) == preset_names()


@pytest.mark.parametrize("name", preset_names())
def test_a_printed_preset_loads_as_itself(save, name):
    printed = CliRunner().invoke(main, ["methods", name]).stdout
    assert printed.count("#") > 3
    assert load_method(save(printed)) == load_method(name)


@pytest.mark.parametrize("text", ["[rows, Hot-Pixels]", "\n  - hot-pixels\n  - rows", "rows, hot-pixels"])
def test_fix_takes_a_list(text, tmp_path):
    (tmp_path / "mine.yaml").write_text(f"fix: {text}\n")
    assert load_method(tmp_path / "mine.yaml").fix == ("hot-pixels", "rows")
