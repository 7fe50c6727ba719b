"""`python -m wavedenoise` is the `wavedenoise` command."""

from wavedenoise.cli import main

if __name__ == "__main__":
    main(prog_name="wavedenoise")
