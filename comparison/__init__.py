"""Individuals beside their limit: experiments, their results, and the figures that show them."""
