"""Averages of models, and the automatic emulator of ``docs/explanation/automatic.md``."""
