"""The posterior given the hyperparameters, and integration over them."""
