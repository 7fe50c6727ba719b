"""The release number. Outputs of another release count as out of date."""

__version__ = "0.3.0.dev0"
