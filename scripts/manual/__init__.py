"""Runs the manual's examples, and keeps what they print and draw in the pages. CONTRIBUTING.md has the conventions."""
