"""The round (read, decide, apply, record, publish), its config and its store."""
