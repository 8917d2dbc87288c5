"""When a population is lost, and who goes first."""
