"""Arrays, kernels, threads and bounds on sizes, which every other package uses."""
