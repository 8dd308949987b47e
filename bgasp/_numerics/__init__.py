"""Compiled float64 array code. It knows nothing of PyMC, pandas or the user's units.

Arrays are C-contiguous and hold one *variable* per row: inputs are ``(d, n)``, the trend basis is
``(q, n)`` and outputs are ``(k, n)``. Inner loops then run over the runs, and LAPACK reads the same
memory as column-major matrices with ``n`` rows.
"""
