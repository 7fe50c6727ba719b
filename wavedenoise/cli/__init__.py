"""The command line: one module a command, each exposing `command`.

Help and shell completion import every command, so a command imports NumPy and the rest inside its function.
"""

import importlib
import signal
from typing import Any

import click

from wavedenoise.batch.interruption import Interrupted
from wavedenoise.batch.resources import keep_libraries_to_one_thread
from wavedenoise.cli.console import Exit, complain, replace_closed_streams
from wavedenoise.errors import ConfigError, WavedenoiseError
from wavedenoise.version import __version__

_COMMANDS = ("denoise", "inspect", "methods", "compare", "metrics", "train", "restore")


class _Commands(click.Group):
    """Imports a command when it is asked for, and turns errors into exit statuses.

    Until then a command is only a name, which is all that Click needs to correct a misspelt one.
    """

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.commands:
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        replace_closed_streams()
        keep_libraries_to_one_thread()
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # Click ends quietly when the reader of our output has gone.
        except (WavedenoiseError, OSError) as error:
            complain(f"Error: {error}")
            ctx.exit(Exit.USAGE if isinstance(error, ConfigError) else Exit.FAILED)
        except (KeyboardInterrupt, Interrupted) as stop:
            complain("Interrupted.")
            ctx.exit(Exit.SIGNALLED + (stop.args[0] if stop.args else signal.SIGINT))


@click.group(
    cls=_Commands,
    commands=[click.Command(name) for name in _COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="wavedenoise")
def main() -> None:
    """Denoise photos, microscopy and SAR stacks in batches.

    \b
    Examples:
      wavedenoise denoise photos/ -o clean/
      wavedenoise denoise scene.tif -o clean/ --sar amplitude --report report.html
      wavedenoise inspect scene.tif

    `wavedenoise COMMAND --help` describes a command.
    """
