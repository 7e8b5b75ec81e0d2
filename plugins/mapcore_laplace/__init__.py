"""Latent Gaussian models of counts on a map, and two engines for them. It is not public.

A model is a likelihood and a list of terms. Start with `fitting` and `terms/term`; docs/engine.md has the equations.
"""
