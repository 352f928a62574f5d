"""The CUSUM detectors and the kernel that runs them."""
