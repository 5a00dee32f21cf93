"""Any named chart: its limit is found by simulating it on a model."""
