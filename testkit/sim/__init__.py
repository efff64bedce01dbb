"""The real controller on simulated switches."""
