"""A model as the engines run it: its parameters at run time, its state, and when a run stops."""
