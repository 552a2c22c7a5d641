"""The evidence at one value of the hyperparameters, with its derivatives."""
