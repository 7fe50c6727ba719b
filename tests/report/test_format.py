"""A program that reads the JSON reports of version 1 can read today's."""

import json
import shutil
from pathlib import Path
from types import NoneType

from tests.batch.helpers import ROOT, denoise

FIXTURE = ROOT / "tests/fixtures/report-v1.json"


def fields(value, path=""):
    """Yield the path and the kind of every value. The items of a list share a path."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from fields(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from fields(inner, f"{path}[]")
    yield path, float if type(value) is int else type(value)


def test_every_field_of_version_1_is_still_there(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "sample_images/noisy", "in")
    Path("in/cut.png").write_bytes(Path("in/grey.png").read_bytes()[:100])
    options = "--reference", ROOT / "sample_images/clean", "--require", "psnr>=20", "--method-noise"
    denoise("in", "-o", "out", "-c", "auto", "--report", "r.json", *options, status=1)

    old, new = (json.loads(path.read_text()) for path in (FIXTURE, Path("r.json")))

    assert new["format_version"] == old["format_version"]
    # A field may be null in one run and not in another, since the estimators have improved.
    nulls = tuple(path for each in (old, new) for path, kind in fields(each) if kind is NoneType)
    assert {path for path, _ in fields(old) if not path.endswith("[]")} <= dict(fields(new)).keys()
    assert {field for field in fields(old) if not field[0].startswith(nulls)} <= set(fields(new))
    assert [file["status"] for file in new["files"]] == [file["status"] for file in old["files"]]
