"""The sweep's numba kernels. They allocate nothing: callers bring every buffer."""
