"""The space-time scan: clusters of neighbouring areas with more than their share of the cases."""
