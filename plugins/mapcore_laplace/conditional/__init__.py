"""The posterior of the effects, given the hyperparameters."""
