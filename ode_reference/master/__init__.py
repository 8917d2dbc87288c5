"""The master equation of a typed community: extinction with no sampling error."""
