"""The version, which setup.cfg reads from here, and that of the files."""

__version__ = "0.1.0"
FORMAT = 4
