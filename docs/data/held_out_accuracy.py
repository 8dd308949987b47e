"""Compare what ``bgasp predict`` wrote with the true flows that stand beside it."""

import sys

import pandas as pd

table = pd.read_csv(sys.argv[1])
error = ((table["mean"] - table["flow"]) ** 2).mean() ** 0.5
covered = table["flow"].between(table["low"], table["high"]).mean()
print(f"{len(table)} held-out runs: RMSE {error:.3g} (their sd is {table['flow'].std():.3g})")
print(f"The 95% intervals cover {covered:.0%} of them.")
