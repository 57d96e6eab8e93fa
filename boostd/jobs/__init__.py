"""Finds jobs by their cgroups: each one's identity, name and user, and the devices that it runs on."""
