"""What travels in packets: bytes to values and back."""
