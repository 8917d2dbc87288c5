"""Drawing. Each function takes a Matplotlib axes and tidy tables."""
