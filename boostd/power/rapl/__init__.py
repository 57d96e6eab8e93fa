"""Intel packages, capped through Linux's powercap files."""
