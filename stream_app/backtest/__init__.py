"""Alarms scored against rating actions."""
