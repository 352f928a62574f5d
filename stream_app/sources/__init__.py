"""PDs and exposures for names and positions that CDS quotes do not cover."""
