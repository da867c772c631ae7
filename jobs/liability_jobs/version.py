"""The product version, which every worker must share with the client."""

__version__ = "1.3.0"
