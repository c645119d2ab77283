"""Array code that knows no finance. Internal: import it only as `mcsim.kernels`."""
