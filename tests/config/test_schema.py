import math
import subprocess
import sys

import pytest
from pydantic import ValidationError

from wavedenoise.config.schema import Method, merge
from wavedenoise.shrinkage.classical.thresholds import THRESHOLDS
from wavedenoise.shrinkage.rules import RULES

BASE = {
    "transform": "swt",
    "wavelet": "haar",
    "levels": 4,
    "shrinkage": {"name": "ssbs", "theta": 0.5, "t": 0.1},
    "threshold": {"name": "universal", "level_decay": True},
    "on_speckle": {"levels": 5, "threshold": 3},
}


def method(**config):
    return Method.model_validate(config)


def merged(**override):
    return Method.model_validate(merge(BASE, override))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("pi/6", math.pi / 6),
        ("π / 6", math.pi / 6),
        ("PI/4", math.pi / 4),
        ("0.2*pi", 0.2 * math.pi),
        ("1e-3", 0.001),
    ],
)
def test_numbers_as_people_write_them(text, value):
    assert method(shrinkage={"name": "ssbs", "theta": text}).shrinkage.theta == pytest.approx(value)


def test_case_and_separators_do_not_matter_except_in_a_path():
    typed = {
        "Wavelet": "DB4",
        "SHRINKAGE": "Soft",
        "threshold": {"Name": "Level_Detection", "Level-Decay": "Yes"},
    }
    plain = method(wavelet="db4", shrinkage={"name": "soft"}, threshold={"level_decay": True})
    assert Method.model_validate(typed) == plain
    assert method(shrinkage={"name": "TABLE", "model": "My/Model.npz"}).shrinkage.model == "My/Model.npz"


def test_a_number_is_a_fixed_threshold():
    assert method(threshold="2.5") == method(threshold={"name": "fixed", "sigmas": 2.5})


def test_a_config_that_names_no_method_is_the_default():
    assert method(strength=2).shrinkage.name == "cascade"


@pytest.mark.parametrize(
    "config", [BASE, {}, {"shrinkage": "table"}, {"transform": "dct"}, {"transform": "dtcwt"}]
)
def test_the_resolved_config_reads_back_the_same(config):
    resolved = Method.model_validate(config)
    assert Method.model_validate(resolved.model_dump(mode="json")) == resolved


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"levles": 3}, "levles"),
        ({"shrinkage": {"name": "soft", "theta": 1}}, "shrinkage.theta"),
        ({"shrinkage": "sofft"}, "did you mean 'soft'"),
        ({"shrinkage": {"theta": 1}}, "needs a `name`"),
        ({"shrinkage": ["soft"]}, "not a shrinkage rule"),
        ({"wavelet": "morl"}, "not a discrete wavelet"),
        ({"levels": 0}, "greater than or equal to 1"),
        ({"levels": True}, "expected a number"),
        ({"threshold": -1}, "greater than or equal to 0"),
        ({"threshold": "nan"}, "finite"),
        ({"threshold": {"name": "minimax", "level_decay": "often"}}, "level_decay is true, false"),
        ({"shrinkage": {"name": "ssbs", "theta": "pi/0"}}, "not a number"),
        ({"shrinkage": {"name": "ssbs", "theta": 0.5, "tau": 2}}, "give one of them"),
        ({"shrinkage": {"name": "ssbs", "theta": 1.2}}, "must be under 1.1071"),
        ({"shrinkage": {"name": "ssbs", "theta": 0.1, "t": 1}, "threshold": 2}, "tau would be negative"),
        ({"shrinkage": {"name": "ssbs", "theta": 0.6, "t": 3}, "threshold": 2}, "below the threshold"),
        ({"shrinkage": {"name": "neighshrink", "window": 4}}, "3, 5, 7, 9 or auto"),
        (
            {"shrinkage": {"name": "neighshrink", "window": "auto"}, "threshold": 3},
            "needs the threshold sure",
        ),
        ({"transform": "dtcwt", "wavelet": "haar"}, "dtcwt takes no wavelet"),
        ({"transform": "dct", "threshold": {"level_decay": True}}, "level_decay needs levels"),
        ({"on_speckle": {"strength": 2}}, "on_speckle.strength"),
    ],
)
def test_refusals_say_why(config, message):
    with pytest.raises(ValidationError, match=message):
        Method.model_validate(config)


def test_one_parameter_is_changed_and_the_others_kept():
    rule = merged(shrinkage={"theta": "pi/4"}).shrinkage
    assert (rule.theta, rule.t) == (math.pi / 4, 0.1)


def test_what_no_longer_applies_is_dropped():
    assert merged(shrinkage={"tau": 2}).shrinkage.theta is None
    assert merged(shrinkage="soft").shrinkage.model_dump() == {"name": "soft"}
    assert merged(threshold="minimax").threshold.level_decay is False
    assert merged(transform="dtcwt").wavelet is None
    assert merged(shrinkage="cascade", on_speckle=None) == method()
    assert Method.model_validate(merge(method().model_dump(), {"shrinkage": "soft"})) == method(
        shrinkage="soft"
    )


def test_speckle_takes_its_own_keys_and_inherits_the_rest():
    speckle = merged(strength=2).for_speckle()
    assert (speckle.levels, speckle.threshold.sigmas, speckle.wavelet, speckle.strength) == (5, 3, "haar", 2)


def test_an_override_holds_for_speckle_too():
    speckle = merged(levels=2, threshold={"scale": 2}).for_speckle()
    assert (speckle.levels, speckle.threshold.sigmas, speckle.threshold.scale) == (2, 3, 2)
    only_speckle = merged(on_speckle={"levels": 6})
    assert (only_speckle.levels, only_speckle.for_speckle().levels) == (4, 6)


@pytest.mark.parametrize("model", [Method, *RULES.values(), *THRESHOLDS.values()])
def test_every_key_is_described(model):
    assert [key for key, field in model.model_fields.items() if not field.description] == []


def test_checking_a_method_loads_neither_numba_nor_scipy():
    script = (
        "import sys; from wavedenoise.config.schema import Method; Method.model_validate({'wavelet': 'db2'});"
        "print({'numba', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize(("transform", "levels"), [("swt", 4), ("dtcwt", 6), ("dct", None)])
def test_auto_levels_are_the_default_of_the_transform(transform, levels):
    assert method(transform=transform, levels="Auto", threshold="minimax").levels == levels


@pytest.mark.parametrize("steepness", [{}, {"tau": 2}, {"theta": 1}])
def test_t_above_the_threshold_is_refused_however_the_steepness_is_set(steepness):
    with pytest.raises(ValidationError, match=r"needs t \(4\) below the threshold"):
        method(shrinkage={"name": "ssbs", "t": 4, **steepness}, threshold=3)
