"""What `boostd demo` runs beside the daemon: simulated applications, real Spark, or a small fleet."""
