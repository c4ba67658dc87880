"""From an embedding to the kernel, which is the prior covariance between conditions."""
