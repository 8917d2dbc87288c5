"""The limit of large populations: the ODE, its noise, the papers' theorems, and the master equation."""
