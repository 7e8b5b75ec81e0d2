"""The likelihood of the linear predictors."""
