"""Cheap information: coarse runs and gradients."""
