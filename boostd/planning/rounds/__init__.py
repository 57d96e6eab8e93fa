"""The steps between hosts' reports and the allocator, which `round_decider.py` takes in turn."""
