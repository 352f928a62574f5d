"""Curves, contracts and the intensity that a quote implies."""
