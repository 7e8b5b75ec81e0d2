"""The result contracts, `Fit` and `Study`, and what is done to their tables."""
