"""The record of a fit, and what it predicts and says."""
