"""The values that every layer shares, each defined once."""
