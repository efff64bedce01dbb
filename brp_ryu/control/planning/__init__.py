"""What the network should carry, and on which trees: from a snapshot to a blueprint."""
