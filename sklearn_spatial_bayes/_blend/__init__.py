"""The average of one of our regressors and a scikit-learn learner."""
