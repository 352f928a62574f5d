"""Readers for users' files, and CSV for their spreadsheets."""
