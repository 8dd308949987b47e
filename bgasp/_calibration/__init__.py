"""Calibration of a simulator's inputs against observations (Kennedy and O'Hagan 2001)."""
