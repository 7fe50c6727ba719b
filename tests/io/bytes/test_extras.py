"""The command that a message gives for a missing extra."""

import shlex
import sys
from importlib import metadata
from pathlib import Path

import pytest

from wavedenoise.io.bytes.extras import install_command

METADATA = """\
Name: wavedenoise
Requires-Dist: numpy>=2.0
Requires-Dist: h5py>=3.11; extra == 'geo'
Requires-Dist: rasterio>=1.4; extra == "geo"
Requires-Dist: mrcfile>=1.5; extra == 'science'
"""


@pytest.mark.parametrize(
    ("installer", "start"),
    [
        ("pip", ["/my env/python", "-m", "pip", "install"]),
        ("uv", ["uv", "pip", "install", "--python", "/my env/python"]),
    ],
)
def test_it_names_the_extra_s_own_libraries_and_this_python(installer, start, monkeypatch):
    Path("METADATA").write_text(METADATA)
    Path("INSTALLER").write_text(f"{installer}\n")
    monkeypatch.setattr(metadata, "distribution", lambda _: metadata.Distribution.at("."))
    monkeypatch.setattr(sys, "executable", "/my env/python")
    assert shlex.split(install_command.__wrapped__("geo")) == [*start, "h5py>=3.11", "rasterio>=1.4"]


def test_a_clone_that_was_never_installed_names_itself(monkeypatch):
    def missing(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "distribution", missing)
    target = shlex.split(install_command.__wrapped__("geo"))[-1]
    assert target.endswith("[geo]") and Path(target.removesuffix("[geo]"), "pyproject.toml").is_file()
