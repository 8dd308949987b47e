"""Averages of models, and the automatic emulator. ``docs/automatic.md`` gives the method."""
