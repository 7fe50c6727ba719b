"""`help()` describes every argument, its examples run, and the API reference follows it."""

import dataclasses
import doctest
import inspect
import re
import runpy
from pathlib import Path

import pytest

import wavedenoise
from tests.batch.helpers import ROOT, SAMPLES

PUBLIC = [getattr(wavedenoise, name) for name in wavedenoise.__all__]
FUNCTIONS = list(filter(inspect.isfunction, PUBLIC))


def described(thing, section):
    body = re.search(rf"^{section}\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(thing), re.DOTALL | re.MULTILINE)[1]
    return {name for line in body.splitlines() if line[0] != " " for name in line.split(" : ")[0].split(", ")}


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_argument_is_described(function):
    assert described(function, "Parameters") == set(inspect.signature(function).parameters)


@pytest.mark.parametrize("kind", list(filter(dataclasses.is_dataclass, PUBLIC)))
def test_every_field_of_a_result_is_described(kind):
    assert described(kind, "Attributes") >= {f.name for f in dataclasses.fields(kind) if f.name[0] != "_"}


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_examples_give_what_they_show(function):
    Path("sample_images").symlink_to(SAMPLES)
    examples = doctest.DocTestParser().get_doctest(function.__doc__, {}, function.__name__, None, None)
    results = doctest.DocTestRunner().run(examples)
    assert results.attempted and not results.failed


def test_the_reference_is_up_to_date():
    generator = runpy.run_path(str(ROOT / "docs" / "generate_api.py"))
    assert generator["PAGE"].read_text(encoding="utf-8") == generator["page"](), "run docs/generate_api.py"
