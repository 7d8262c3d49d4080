"""The ``idapbc`` command: one small module for each subcommand."""
