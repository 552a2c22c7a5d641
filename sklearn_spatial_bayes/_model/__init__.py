"""The model: priors, likelihoods and latent terms, as arrays."""
