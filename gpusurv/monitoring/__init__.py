"""The design file, and running a design on new counts."""
