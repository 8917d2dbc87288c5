"""Where the chunks of an experiment run: on threads, processes or a cluster."""
