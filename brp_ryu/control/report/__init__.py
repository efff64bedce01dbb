"""Status, health and advice. They read an immutable view, so any thread may make them."""
