"""The public `fit`, `load`, `GaSP` and `Emulator`: checks, docstrings and one call down."""
