"""What a finite population adds to a community: whole founders, and a cap."""
