"""Delivery to alerting systems."""
