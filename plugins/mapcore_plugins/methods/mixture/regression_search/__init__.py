"""The search for the best mixture of regressions, and the proof that none is better."""
