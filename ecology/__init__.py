"""What is modelled: communities, their files, and the event table. Internal; use `lotka`."""
