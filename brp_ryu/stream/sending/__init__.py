"""The sending end. `Sender` decides; `SendLoop` owns the socket and the clock."""
