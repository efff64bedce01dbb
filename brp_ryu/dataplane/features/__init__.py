"""One module for each thing that the switches do. `feature.py` has their common interface."""
