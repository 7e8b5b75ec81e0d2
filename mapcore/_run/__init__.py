"""Fits and commands. `fit.py` lists the steps of a fit, and every other module holds some of them."""
