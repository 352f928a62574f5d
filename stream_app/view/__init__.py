"""The Redis view of the topics."""
