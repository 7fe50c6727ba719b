"""Every transform with every rule and threshold: it denoises, or it is refused by name before any work."""

import numpy as np
import pytest

import wavedenoise
from wavedenoise.config.loader import load_method
from wavedenoise.plans.shrinkers import check_method
from wavedenoise.shrinkage.classical.thresholds import THRESHOLDS
from wavedenoise.shrinkage.rules import RULES
from wavedenoise.transforms.catalog import TRANSFORMS

CLEAN = np.add.outer(np.arange(40.0), np.arange(36.0)).astype(np.float32) + 60
NOISY = CLEAN + 10 * np.random.default_rng(0).standard_normal(CLEAN.shape, np.float32)


def clash(transform, rule, threshold):
    """The two names that do not go together, if any."""
    if rule in ("table", "cascade") and threshold is not None:
        return rule, threshold
    # Both shipped models are for the sliding DCT.
    if rule in ("table", "cascade") and transform != "dct":
        return transform, "dct"
    if (transform, threshold) == ("dct", "level-detection"):
        return transform, threshold
    if (rule, threshold) in {
        ("hard", "sure"),
        ("hard", "hcurve"),
        ("neighshrink", "bayes"),
        ("neighshrink", "hcurve"),
    }:
        return rule, threshold
    return None


@pytest.mark.parametrize("threshold", [None, *THRESHOLDS])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("transform", TRANSFORMS)
def test_it_runs_or_is_refused_by_name(transform, rule, threshold):
    config = {"transform": transform, "shrinkage": rule}
    if threshold is not None:
        config["threshold"] = 3 if threshold == "fixed" else threshold
    if names := clash(transform, rule, threshold):
        with pytest.raises(wavedenoise.ConfigError) as refusal:
            check_method(load_method(config))
        assert all(name in str(refusal.value) for name in names)
    else:
        result = wavedenoise.denoise(NOISY, config, sigma=10)
        assert np.mean((result - CLEAN) ** 2) < 0.85 * np.mean((NOISY - CLEAN) ** 2)
