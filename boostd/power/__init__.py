"""Powercap zones, safe moves between caps, and simulated RAPL."""
