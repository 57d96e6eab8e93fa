"""One file per command: parse, wire the parts together, print."""
