"""Stochastic simulators: ``python -m benchmarks.noisy``."""
