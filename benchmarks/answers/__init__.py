"""Runs to an answer."""
