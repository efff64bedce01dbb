"""Both ends of a broadcast. `Sender` and `Receiver` decide; the two loops own the sockets."""
