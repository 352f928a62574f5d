"""Real servers and processes for tests and benchmarks. All of them are on loopback and end with their parent."""
