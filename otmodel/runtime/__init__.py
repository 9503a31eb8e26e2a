"""What a running solve needs from the machine: a clock, threads, processes and kernels."""
