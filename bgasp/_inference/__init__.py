"""Estimation of a process's parameters: one file for each method."""
