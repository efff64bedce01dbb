"""The brp command."""
