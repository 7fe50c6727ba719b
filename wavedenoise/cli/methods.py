"""`wavedenoise methods`."""

import click

from wavedenoise.cli import options


@click.command("methods")
@click.argument("name", required=False, shell_complete=options.complete_presets)
def command(name: str | None) -> None:
    """List the methods that -c takes, or print one's settings as YAML.

    NAME may also be a config file, which is then checked and printed with every key filled in.

    \b
    Examples:
      wavedenoise methods
      wavedenoise methods ld-ssbs > mine.yaml
    """
    from wavedenoise.config.listing import commented_yaml, preset_table

    click.echo(preset_table() if name is None else commented_yaml(name))
