"""The command line: one module for each command, which it exposes as `command`.

A command imports NumPy and the rest inside its function, so that help and shell completion are quick.
"""

import signal
from typing import Any

import click

from wavedenoise.batch.interruption import Interrupted
from wavedenoise.batch.resources import owning_process
from wavedenoise.cli import compare, compile, denoise, inspect, methods, metrics, restore, train
from wavedenoise.cli.console import Exit, complain, prepare_streams
from wavedenoise.errors import ConfigError, WavedenoiseError
from wavedenoise.io.bytes.url import without_secrets
from wavedenoise.messages import as_flags
from wavedenoise.version import __version__


class _Commands(click.Group):
    """A group that lists its commands in the order given, and turns errors into exit statuses."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        prepare_streams()
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with owning_process():
                return super().invoke(ctx)
        except BrokenPipeError:
            raise  # Click ends quietly when the reader of our output has gone.
        except click.UsageError as error:
            if (message := without_secrets(error.format_message())) == error.format_message():
                raise
            raise click.UsageError(message, error.ctx) from None
        except (WavedenoiseError, OSError) as error:
            complain(without_secrets(f"Error: {as_flags(error)}"))
            ctx.exit(Exit.USAGE if isinstance(error, ConfigError) else Exit.FAILED)
        except (KeyboardInterrupt, Interrupted) as stop:
            complain("Interrupted.")
            ctx.exit(Exit.SIGNALLED + (stop.args[0] if stop.args else signal.SIGINT))


@click.group(
    cls=_Commands,
    commands=[
        each.command for each in (denoise, inspect, methods, compare, metrics, train, restore, compile)
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="wavedenoise")
def main() -> None:
    """Denoise photos, microscopy and SAR stacks in batches.

    The noise in each image is measured, so most images need no options.

    \b
    Examples:
      wavedenoise denoise photos/ -o clean/
      wavedenoise denoise scene.tif -o clean/ --sar amplitude --report report.html
      wavedenoise inspect scene.tif

    `wavedenoise COMMAND --help` describes a command.
    """
