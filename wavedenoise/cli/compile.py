"""`wavedenoise compile`."""

import click

from wavedenoise.cli import options
from wavedenoise.cli.console import say


@click.command("compile")
@options.config_option(
    "configs", multiple=True, help="Only for this preset or YAML file. Repeatable.  [default: every preset]"
)
@options.quiet
def command(configs: tuple[str, ...], quiet: bool) -> None:
    """Do the first run's compiling now, as when building a container.

    Run it as the user who installed wavedenoise, and every user of that install starts without compiling.

    \b
    Examples:
      wavedenoise compile
      wavedenoise compile -c auto -c mine.yaml
    """
    from wavedenoise.batch.workers.compilation import compile_method
    from wavedenoise.config.loader import load_method
    from wavedenoise.config.preset_files import preset_names
    from wavedenoise.kernels.cache import share_compiled

    methods = {name: load_method(name) for name in configs or preset_names()}
    for name, method in methods.items():
        if not quiet:
            say(f"Compiling {name}...")
        compile_method(method)
    folder, is_shared = share_compiled()
    if not is_shared:
        say(f"Warning: the install is read-only, so only you get the compiled code: {folder}.", "yellow")
    elif not quiet:
        say(f"The compiled code is in {folder}")
