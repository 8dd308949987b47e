"""Emulators as netCDF files. ``docs/file-format.md`` describes the format."""
