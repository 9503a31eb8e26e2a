"""What a running solve needs from the machine: a clock, threads and compiled kernels."""
