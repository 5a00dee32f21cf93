"""Sources turn random words into a chart's input. Each has a twin in kernels/sources/."""
