"""Latent Gaussian models of counts on a map, and two engines for them. The families bym and space_time share this.

It is not public. Start with `fitting`; `priors` says what a family must supply.
"""
