"""Estimation of a problem's parameters: one file for each method."""
