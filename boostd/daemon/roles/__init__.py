"""How this host comes by its plan: alone, or in a fleet."""
