"""tankrisk. Its public surface is the command, the study files and the database; modules are internal."""

__version__ = "0.2.0"
