"""The release number. Outputs of another release count as out of date."""

__version__ = "0.2.0"
