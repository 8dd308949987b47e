"""The solver for many runs, which conditions each point on the runs that are nearest to it."""
