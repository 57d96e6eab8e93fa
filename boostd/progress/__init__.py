"""Sources of task counts."""
