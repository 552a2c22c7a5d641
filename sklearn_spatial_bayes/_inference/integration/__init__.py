"""Rules over the hyperparameters: their modes, points, nodes and errors."""
