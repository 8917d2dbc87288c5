"""Whether finite populations tend to the ODE as they grow."""
