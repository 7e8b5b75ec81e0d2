"""The terms that a model's linear predictor is a sum of."""
