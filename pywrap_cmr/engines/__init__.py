"""The engines that fit a model: marked and TMB in R, and the NumPy likelihood that checks them."""
