"""The result folder: its files, its lock, and the pieces that let work go on after a stop."""
