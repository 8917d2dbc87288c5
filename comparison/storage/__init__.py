"""The result folder: its files, its lock, and the chunks that let work go on after a stop."""
