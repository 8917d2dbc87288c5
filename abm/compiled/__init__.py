"""The engines in numba. `engine.run_piece` is the way in."""
