"""The keys of a method, which combinations of them can run, and how one config is laid over another."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, Literal, Self, get_args

from pydantic import BaseModel, Field, SerializeAsAny, ValidationInfo, field_validator, model_validator

from wavedenoise.shrinkage.classical.thresholds import THRESHOLDS, Threshold
from wavedenoise.shrinkage.rules import RULES, Learned, Rule
from wavedenoise.shrinkage.settings import (
    ConfigEntry,
    CountOrAuto,
    Number,
    canonical,
    choose,
    look_up,
    lower_keys,
    read_number,
)
from wavedenoise.transforms.catalog import TRANSFORMS

Estimator = Literal["network", "mad"]
Boundary = Literal["mirror", "interval"]
Defect = Literal["hot-pixels", "rows", "columns"]

_RECIPE = ("transform", "wavelet", "levels", "boundary", "shrinkage", "threshold")
_EXCLUSIVE_KEYS = {"theta": "tau", "tau": "theta"}
_CHOICES = {"transform": TRANSFORMS, "boundary": get_args(Boundary), "estimator": get_args(Estimator)}


class Recipe(ConfigEntry):
    """A transform, a rule and a threshold. After validation, None stands only where a key does not apply."""

    transform: str | None = Field(None, description=f"One of {', '.join(TRANSFORMS)}")
    wavelet: str | None = Field(None, description="For dwt and swt: any discrete wavelet of PyWavelets")
    levels: CountOrAuto = Field(None, ge=1, le=8, description="Levels of detail; a small picture gets fewer")
    boundary: Boundary | None = Field(
        None, description="For dwt: mirror the edges, or use wavelets on the interval"
    )
    shrinkage: SerializeAsAny[Rule | Learned] = Field(description=f"One of {', '.join(RULES)}")
    threshold: SerializeAsAny[Threshold] | None = Field(
        None, description=f"A number of sigmas, or one of {', '.join(THRESHOLDS)}"
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, values: Any) -> Any:
        return _with_defaults(_spelt_out(values)) if isinstance(values, Mapping) else values

    @field_validator(*_CHOICES, mode="before", check_fields=False)
    @classmethod
    def _known_choice(cls, name: Any, info: ValidationInfo) -> str | None:
        key = str(info.field_name)
        return None if name is None else choose(name, _CHOICES[key], key)

    @field_validator("wavelet", mode="before")
    @classmethod
    def _known_wavelet(cls, name: Any) -> str | None:
        if name is None:
            return None
        import pywt

        return choose(name, pywt.wavelist(kind="discrete"), "discrete wavelet")

    @field_validator("shrinkage", "threshold", mode="before")
    @classmethod
    def _registered(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, Mapping):
            return value
        if info.field_name == "shrinkage":
            return look_up(value, RULES, "shrinkage rule")
        return look_up(value, THRESHOLDS, "threshold")

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        rule, threshold = self.shrinkage, self.threshold
        if self.transform is not None:
            for key in ("wavelet", "levels"):
                if getattr(self, key) is not None and getattr(TRANSFORMS[self.transform], key) is None:
                    raise ValueError(f"the transform {self.transform} takes no {key}; dwt and swt do")
        if self.boundary == "interval" and (isinstance(rule, Learned) or not _fits_interval(dict(self))):
            raise ValueError(
                "the boundary interval is for thresholding on dwt, with haar, db1 to db8 or sym2 to sym8"
            )
        if isinstance(rule, Learned):
            if threshold is not None:
                raise ValueError(f"{rule.name} is learned and takes no threshold, so not {threshold.name}")
            if rule.only_transform not in (None, self.transform):
                raise ValueError(
                    f"{rule.name} works on the transform {rule.only_transform}, not {self.transform}"
                )
        elif threshold is not None:
            if self.levels is None and (threshold.needs_levels or threshold.level_decay):
                what = f"the threshold {threshold.name}" if threshold.needs_levels else "level_decay"
                raise ValueError(f"{what} needs levels, and the transform {self.transform} has none")
            threshold.check(rule, self.levels or 1)
        return self


class Method(Recipe):
    """All the keys of a config: a recipe, and the settings that do not depend on it."""

    strength: Number = Field(1.0, ge=0, le=100, description="Multiplies the noise: above 1 smooths more")
    chroma_strength: Number | None = Field(
        None, ge=0, le=100, description="Takes the place of strength for colour noise"
    )
    fix: tuple[Defect, ...] = Field((), description="Defects to remove too: hot-pixels, rows, columns")
    estimator: Estimator = Field(
        "network", description="What measures the noise: network, or the classical mad"
    )
    keep_targets: bool = Field(True, description="In speckle, put bright point targets back untouched")
    lossless: bool = Field(False, description="Write one float TIFF that `wavedenoise restore` can undo")
    on_speckle: Recipe | None = Field(None, description="What replaces the keys above for speckled input")

    @model_validator(mode="before")
    @classmethod
    def _complete_on_speckle(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        given = _spelt_out(values)
        if isinstance(given.get("on_speckle"), Mapping):
            given["on_speckle"] = merge(_recipe_of(given), given["on_speckle"])
        return given

    @field_validator("fix", mode="before")
    @classmethod
    def _listed(cls, names: Any) -> Any:
        if isinstance(names, str | None):
            names = re.findall(r"[^][,\s]+", names or "")
        if not isinstance(names, list | tuple):
            return names
        return tuple(sorted({choose(name, get_args(Defect), "defect") for name in names}))

    @model_validator(mode="after")
    def _check_lossless(self) -> Self:
        if self.lossless and "interval" in (self.boundary, self.for_speckle().boundary):
            raise ValueError("lossless treats the edges in its own way, so it takes no boundary")
        if self.fix and self.lossless:
            raise ValueError("fix cannot be undone, so it does not go with lossless")
        if self.lossless and self.chroma_strength is not None and 0 in (self.strength, self.chroma_strength):
            raise ValueError("with lossless, chroma_strength and strength must be above 0")
        return self

    def for_speckle(self) -> Method:
        if self.on_speckle is None:
            return self
        return self.model_copy(update={**dict(self.on_speckle), "on_speckle": None})


def merge(base: Mapping[str, Any], override: Mapping[str, Any]) -> dict[str, Any]:
    """Lay `override` over `base`, as `extends` and `--set` do. Neither has been validated.

    Parameters are kept while the rule or threshold stays the same. What no longer applies, such as a wavelet
    after a change to dtcwt, is dropped. A key that is overridden is overridden for speckle too.
    """
    old, new = _spelt_out(base), _spelt_out(override)
    merged = old | new
    for key in ("shrinkage", "threshold"):
        if isinstance(old.get(key), Mapping) and isinstance(new.get(key), Mapping):
            merged[key] = _merge_named(old[key], new[key])
    for key in _outdated(old, merged) - new.keys():
        merged.pop(key, None)
    speckle, new_speckle = old.get("on_speckle"), new.get("on_speckle", {})
    if isinstance(speckle, Mapping) and isinstance(new_speckle, Mapping):
        whole = merge(merge(_recipe_of(old), speckle), _recipe_of(new))
        if merged.get("lossless"):
            whole.pop("boundary", None)
        merged["on_speckle"] = merge(whole, new_speckle)
    return merged


def _merge_named(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    if "name" in new and canonical(str(new["name"])) != _name(old):
        return dict(new)
    return {key: value for key, value in old.items() if _EXCLUSIVE_KEYS.get(key) not in new} | dict(new)


def _outdated(old: Mapping[str, Any], merged: Mapping[str, Any]) -> set[str]:
    """Return the keys that a change of rule or transform has left without a meaning."""
    was, now = _rule_type(old), _rule_type(merged)
    if now is not was and now is not None and issubclass(now, Learned):
        return {"transform", "wavelet", "levels", "boundary", "threshold"}
    if now is not was and was is not None and issubclass(was, Learned):
        return {"transform"}
    kind = TRANSFORMS.get(canonical(str(merged.get("transform"))))
    outdated = {key for key in ("wavelet", "levels") if kind and getattr(kind, key) is None}
    return outdated if _fits_interval(merged) and not merged.get("lossless") else outdated | {"boundary"}


def _fits_interval(values: Mapping[str, Any]) -> bool:
    """Tell whether the interval boundary suits a recipe: an orthogonal DWT with up to 8 vanishing moments."""
    wavelet = canonical(str(values.get("wavelet") or TRANSFORMS["dwt"].wavelet))
    return canonical(str(values.get("transform"))) == "dwt" and bool(
        re.fullmatch("haar|(db|sym)[1-8]", wavelet)
    )


def _with_defaults(given: dict[str, Any]) -> dict[str, Any]:
    values = {key: value for key, value in given.items() if value is not None or key not in _RECIPE}
    if canonical(str(values.get("levels"))) == "auto":
        del values["levels"]
    values.setdefault("shrinkage", {"name": "ssbs" if _recipe_of(values) else "cascade"})
    rule = _rule_type(values)
    if rule is not None and issubclass(rule, Learned):
        return {"transform": rule.only_transform} | values
    kind = TRANSFORMS.get(canonical(str(values.setdefault("transform", "swt"))))
    if kind is None:
        return values
    threshold = "sure" if rule is RULES["neighshrink"] else "level-detection" if kind.levels else "minimax"
    values["threshold"] = {"name": threshold} | values.get("threshold", {})
    return {"wavelet": kind.wavelet, "levels": kind.levels} | values


def _spelt_out(values: Mapping[str, Any]) -> dict[str, Any]:
    """Put the keys in lower case, and expand a bare name or number into the mapping that it stands for."""
    spelt = lower_keys(values)
    for key in ("shrinkage", "threshold", "on_speckle"):
        value = spelt.get(key)
        if isinstance(value, BaseModel):
            spelt[key] = value.model_dump()
        elif isinstance(value, Mapping):
            spelt[key] = lower_keys(value)
        elif value is not None and key != "on_speckle":
            is_number = key == "threshold" and _is_number(value)
            spelt[key] = {"name": "fixed", "sigmas": value} if is_number else {"name": value}
    return spelt


def _is_number(value: object) -> bool:
    try:
        return isinstance(read_number(value), int | float)
    except ValueError:
        return False


def _recipe_of(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: values[key] for key in _RECIPE if key in values}


def _name(entry: Mapping[str, Any] | None) -> str:
    return canonical(str((entry or {}).get("name")))


def _rule_type(values: Mapping[str, Any]) -> type[Rule | Learned] | None:
    return RULES.get(_name(values.get("shrinkage")))
