"""The checks of `mapcore.testing`: the contract that every method must keep."""
