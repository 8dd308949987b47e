"""One model on one design: its parameters, scales, trend, solver and predictor."""
