"""Help and completion."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import click
import pytest

import wavedenoise
from tests.batch.helpers import COMMAND, run
from wavedenoise.cli import main

COMMANDS = "denoise", "inspect", "methods", "compare", "metrics", "train", "restore", "compile"
HEAVY = {"numpy", "numba", "pydantic", "yaml", "tifffile", "PIL", "scipy", "torch", "tqdm", "jinja2"}


def test_help_lists_every_command_and_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "click" in imported
    assert not imported & HEAVY
    assert [line.split()[0] for line in result.stdout.split("Commands:\n")[1].splitlines()] == [*COMMANDS]


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_s_help_has_examples_that_use_its_own_options(name):
    text = run(name, "-h").stdout
    flags = {flag for option in main.get_command(None, name).params for flag in option.opts}
    examples = [line for line in text.splitlines() if line.strip().startswith(f"wavedenoise {name}")]
    assert examples
    assert {word for line in examples for word in line.split() if word.startswith("-")} <= flags


def test_version():
    assert wavedenoise.__version__ in run("--version").stdout


@pytest.mark.skipif(not hasattr(click.exceptions, "NoSuchCommand"), reason="this Click suggests no commands")
def test_a_misspelt_command_gets_the_nearest():
    assert "'denoise'" in run("denoize", status=2).stderr


@pytest.mark.skipif(not shutil.which("bash"), reason="bash is not installed")
def test_bash_completes_commands_options_presets_and_choices(tmp_path):
    program = tmp_path / "wavedenoise"
    program.write_text(f'#!/bin/sh\nexec {shlex.join(COMMAND)} "$@"\n')
    program.chmod(0o755)
    script = """
        eval "$(_WAVEDENOISE_COMPLETE=bash_source wavedenoise)"
        for line in "de" "denoise --meth" "denoise -c neighsu" "denoise --sar a"; do
            COMP_WORDS=(wavedenoise $line); COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); COMPREPLY=()
            _wavedenoise_completion wavedenoise
            echo "${COMPREPLY[@]}"
        done"""
    environment = os.environ | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    offered = subprocess.check_output(["bash", "-c", script], env=environment, text=True).splitlines()
    assert offered == ["denoise", "--method-noise", "neighsure neighsure-dtcwt", "amplitude"]


def test_the_options_of_denoise_are_grouped_and_each_is_given_once():
    text = run("denoise", "--help").stdout
    sections = dict(re.findall(r"^(\w[^\n]*):\n((?:  .*\n)+)", text, re.MULTILINE))
    flags = {
        title: re.findall(r"^  (?:-\w, )?(--[\w-]+)", rows, re.MULTILINE) for title, rows in sections.items()
    }
    assert "--sigma" not in flags["Output"]
    assert flags["Messages"] == ["--quiet", "--verbose", "--help"]
    assert sum(map(len, flags.values())) == len(main.get_command(None, "denoise").params)
