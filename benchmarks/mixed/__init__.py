"""Categories, whole numbers and distributions: ``python -m benchmarks.mixed``."""
