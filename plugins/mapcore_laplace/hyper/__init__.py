"""The posterior of the hyperparameters, and integration over it."""
