"""Both ends of a broadcast, and at this level what they share."""
