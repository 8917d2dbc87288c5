"""The engines in numba. `engine.run_chunk` is the way in."""
