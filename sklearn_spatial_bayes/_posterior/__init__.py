"""What is read off a fitted model: marginals, draws, predictions, impacts, criteria."""
