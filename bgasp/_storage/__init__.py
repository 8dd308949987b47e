"""Emulators as netCDF files. ``docs/reference/file-format.md`` describes the format."""
