"""The risk desk's page and its API."""
