"""What all layers run on: array types, compiled kernels, threads and progress."""
