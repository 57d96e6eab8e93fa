"""From task counters to progress, and to who is idle."""
