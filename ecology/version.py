"""The release's number, which saved results record and cluster workers must share."""

__version__ = "0.3.0"
