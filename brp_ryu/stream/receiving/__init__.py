"""The receiving end. `Receiver` decides; `receive` owns the sockets and the clock."""
