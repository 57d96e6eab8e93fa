"""Two rungs: what a boost is worth to each application."""
