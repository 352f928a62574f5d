"""Kept for programs that follow the manual of release 0.1. The models are in `credit_models`."""
