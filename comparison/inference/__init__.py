"""Fit a model to field counts: four likelihoods, one sampler, and the checks of a fit."""
