"""Every command in the README and the docs is run: a page is one shell session in a copy of the checkout.

A fence's language says what is done with it:

    sh       run by bash, which stops at the first failure
    python   run as a script
    cron     each entry's command is run as cron would: by sh, with no environment but the table's own
    yaml     a CI job has its `run` or `script` steps run; anything else must load as a config
    text, json, csv, xml   output, which may not look like a command

Comments on the lines just above a fence, which readers do not see, fit it to a test:

    <!-- test: replace 'OLD' 'NEW' -->   shorten a training, or name a sample; OLD must occur
    <!-- test: setup COMMAND -->         make what the text assumes that the reader has
    <!-- test: status 3 -->              the fence ends with that exit status
    <!-- test: needs data torch -->      WAVEDENOISE_DATA, modules or programs; without them the page skips

`$FREE_PORT` is a free port on loopback, and background jobs end with the page. pip really builds and
installs, into a new environment, but offline: the dependencies are those that the tests run with.
"""

import contextlib
import importlib.util
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import textwrap
from dataclasses import dataclass, field
from pathlib import Path

import click
import pytest
import yaml

from wavedenoise.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "sample_images" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
CHECKOUT = "benchmarks configs docs sample_images tests wavedenoise pyproject.toml README.md LICENSE .ci"
FENCE = re.compile(r"((?:^ *<!-- test: .* -->\n)*)^ *```(\w*)\n((?:.*\n)*?) *```$", re.MULTILINE)
LIKE_A_COMMAND = re.compile(r"^(\$ |python3? |pip |wavedenoise [a-z]+ (?!.*\b[A-Z]{3,}))", re.MULTILINE)
CRON_ENTRY = re.compile(r"(?:@[a-z]+|(?:[\d*/,-]+\s+){4}[\w*/,-]+)\s+(.+)")
OFFLINE = {
    "PIP_NO_INDEX": "1",
    "PIP_NO_BUILD_ISOLATION": "0",  # pip reads 0 as "do not isolate".
    "PIP_DISABLE_PIP_VERSION_CHECK": "1",
    "UV_OFFLINE": "1",
}
HANG_GUARD = 1800
# `wavedenoise[geo] @ git+URL` names its own source, and so asks no index.
ASKS_AN_INDEX = re.compile(
    r"""\b(?:pip3?|pipx|tool) install(?: +-\S+)* +['"]?wavedenoise(?![\w/\[]| *@)"""
    r"|wavedenoise\[[^]]*](?! *@)"
)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@dataclass
class Fence:
    line: int
    language: str
    text: str
    setup: list = field(default_factory=list)
    needs: list = field(default_factory=list)
    status: int = 0

    def obey(self, comment):
        verb, _, rest = comment.partition(" ")
        if verb == "replace":
            old, new = shlex.split(rest)
            assert old in self.text, f"line {self.line}: the fence has no {old!r} to replace"
            self.text = self.text.replace(old, new)
        elif verb == "setup":
            self.setup.append(rest)
        elif verb == "needs":
            self.needs += rest.split()
        else:
            assert verb == "status", f"line {self.line}: unknown test comment {verb!r}"
            self.status = int(rest)

    def commands(self):
        if self.language == "sh":
            return strict(self.text)
        if self.language == "python":
            return f"python -c {shlex.quote(self.text)}"
        if self.language == "cron":
            return "\n".join(cron_commands(self.text))
        if self.language == "yaml":
            steps = "\n".join(strict(step) for step in ci_steps(yaml.safe_load(self.text)))
            return (
                steps or f"printf %s {shlex.quote(self.text)} >.shown.yaml; wavedenoise methods .shown.yaml"
            )
        assert self.language in ("text", "json", "csv", "xml"), f"line {self.line}: name a known language"
        assert not LIKE_A_COMMAND.search(self.text), f"line {self.line}: a command belongs in an sh fence"
        return ""

    def script(self):
        if not (commands := self.commands()):
            return ""
        if self.status:
            commands = f"set +e\n(set -e\n{commands}\n)\nstatus=$?\nset -e\ntest $status = {self.status}"
        return "\n".join([f"echo '--- the fence at line {self.line}'", *self.setup, commands, ""])


def fences(text):
    found = []
    for match in FENCE.finditer(text):
        fence = Fence(text.count("\n", 0, match.start(2)) + 1, match[2], textwrap.dedent(match[3]))
        for comment in re.findall(r"<!-- test: (.*) -->", match[1]):
            fence.obey(comment)
        found.append(fence)
    assert not re.search(r"```|<!-- test:", FENCE.sub("", text)), "a stray fence or test comment"
    return found


def strict(commands):
    """`bash -e` lets a command fail to the left of &&, so the status is checked where such a line ends."""
    joined = re.sub(r"\\\n|(?<=&&)\n", " ", commands) if "&&" in commands else commands
    return re.sub(r".*&&.*", r"\g<0>\ntest $? = 0", joined)


def cron_commands(table):
    # The page's own folder stands for the home, and the path finds the command under test.
    variables = ['HOME="$PWD"', 'PATH="$PATH"']
    for line in map(str.strip, table.splitlines()):
        if setting := re.fullmatch(r"(\w+) *= *(.*)", line):
            variables.append(shlex.quote(f"{setting[1]}={setting[2]}"))
        elif line and not line.startswith("#"):
            entry = CRON_ENTRY.fullmatch(line)
            assert entry, f"not a crontab entry: {line}"
            assert not re.search(r"(?<!\\)%", line), f"cron ends a command at a bare %: {line}"
            command = shlex.quote(entry[1].replace("\\%", "%"))
            yield f"env -i {' '.join(variables)} /bin/sh -c {command}"


def ci_steps(node):
    if isinstance(node, list):
        for item in node:
            yield from ci_steps(item)
    elif isinstance(node, dict):
        for key, value in node.items():
            if key in ("run", "script", "before_script"):
                yield from [value] if isinstance(value, str) else value
            else:
                yield from ci_steps(value)


def is_present(need):
    if need == "data":
        return Path(os.environ.get("WAVEDENOISE_DATA") or os.devnull).is_dir()
    return bool(shutil.which(need) or importlib.util.find_spec(need))


def run_session(script, folder):
    """The exit status, and all that was printed."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    env = os.environ | OFFLINE | {"PATH": path, "FREE_PORT": str(port), "HOME": str(folder)}
    if re.search(r"\bpip3?\b", script):
        # Whatever the page installs, it is never into the environment of the tests.
        env["PYTHONPATH"] = sysconfig.get_path("purelib")
        script = f"python -m venv .fresh\n. .fresh/bin/activate\n{script}"
    log = folder / ".session.log"
    with log.open("wb") as printed:
        streams = {"stdin": subprocess.DEVNULL, "stdout": printed, "stderr": printed}
        command = ["bash", "-e", "-o", "pipefail", "-c", script]
        with subprocess.Popen(command, cwd=folder, env=env, start_new_session=True, **streams) as shell:
            try:
                shell.wait(HANG_GUARD)
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(shell.pid, signal.SIGKILL)
    return shell.returncode, log.read_text(errors="replace")


def session_script(shown):
    return "".join(fence.script() for fence in shown)


@each_page
def test_every_command_runs(page, tmp_path):
    shown = fences(page.read_text(encoding="utf-8"))
    missing = {need for fence in shown for need in fence.needs if not is_present(need)}
    script = session_script(fence for fence in shown if missing.isdisjoint(fence.needs))
    for source in filter(Path.exists, (ROOT / name for name in CHECKOUT.split())):
        (shutil.copytree if source.is_dir() else shutil.copy)(source, tmp_path / source.name)
    status, printed = run_session(script, tmp_path)
    assert status == 0, printed[-4000:]
    if missing:
        pytest.skip(f"the commands that need {', '.join(sorted(missing))} were not run; the others passed")


@pytest.mark.parametrize(
    ("text", "passes"),
    [
        ("```sh\nfalse\ntrue\n```", False),
        ("```sh\nfalse && true\ntrue\n```", False),
        ("```sh\nfalse &&\n  true \\\n  more\ntrue\n```", False),
        ("```sh\ntrue &&\n  true \\\n  more\n```", True),
        ("```sh\nfalse | cat\n```", False),
        ("```sh\nx=1\n```\n```sh\ntest $x = 1\n```", True),
        ("<!-- test: status 3 -->\n```sh\nexit 3\n```", True),
        ("<!-- test: status 3 -->\n```sh\ntrue\n```", False),
        ("<!-- test: setup touch a -->\n<!-- test: replace b a -->\n```sh\ncat b\n```", True),
        ("```python\nraise ValueError\n```", False),
        ('```cron\nA=1\n0 2 * * * test "$A$FREE_PORT" = 1\n```', True),
        ("```cron\n@daily false\n```", False),
        ("```yaml\nsteps:\n  - run: 'false'\n```", False),
    ],
)
def test_a_page_passes_only_if_its_commands_do(text, passes, tmp_path):
    assert (run_session(session_script(fences(text)), tmp_path)[0] == 0) == passes


@each_page
def test_commands_and_options_named_in_the_text_exist(page):
    # Click keeps the help option that it first makes, so other settings would leak into later tests.
    context = click.Context(main, **main.context_settings)
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    for name, rest in re.findall(r"`wavedenoise ([a-z]+)([^`]*)`", prose):
        command = main.get_command(context, name)
        assert command, f"wavedenoise has no command {name}"
        known = {
            flag for option in command.get_params(context) for flag in option.opts + option.secondary_opts
        }
        assert set(re.findall(r"(?<=\s)--?[a-z][\w-]*", rest)) <= known, f"wavedenoise {name}{rest}"


@each_page
def test_links_lead_somewhere(page):
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    listed = re.findall(
        r"^\| \[.*?]\(docs/(.*?)\)", (ROOT / "README.md").read_text(encoding="utf-8"), re.MULTILINE
    )
    assert sorted(listed) == sorted(page.name for page in (ROOT / "docs").glob("*.md"))


def test_the_readme_quotes_only_psnrs_that_the_benchmarks_give():
    quoted, given = (
        set(re.findall(r"\b\d\d\.\d\d\b", (ROOT / name).read_text(encoding="utf-8")))
        for name in ("README.md", "docs/benchmarks.md")
    )
    assert quoted and quoted <= given


@pytest.mark.parametrize(
    ("command", "asks"),
    [
        ("pip install wavedenoise", True),
        ("pip install -U 'wavedenoise[geo]'", True),
        ("pip install 'wavedenoise[{extra}]'", True),
        ("pip install 'wavedenoise[geo] @ git+URL'", False),
        ("pip install '.[geo]' && wavedenoise --help", False),
    ],
)
def test_a_command_that_asks_an_index_is_recognised(command, asks):
    assert bool(ASKS_AN_INDEX.search(command)) == asks


def test_no_page_or_message_asks_an_index_for_wavedenoise():
    """The project holds that name on no index, so anyone could publish a package under it."""
    found = [
        f"{path.relative_to(ROOT)}: {match[0]}"
        for path in [*PAGES, *(ROOT / "wavedenoise").rglob("*.py")]
        for match in ASKS_AN_INDEX.finditer(path.read_text(encoding="utf-8"))
    ]
    assert not found, "\n".join(found)


def test_each_step_from_command_to_pixel_is_defined_where_the_page_says():
    steps = re.findall(
        r"^\| `(\w+)` \| `(.*?\.py)` \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE
    )
    assert len(steps) > 5
    for name, path in steps:
        assert re.search(rf"^(def|class) {name}\b", (ROOT / "wavedenoise" / path).read_text(), re.MULTILINE)
