"""REST, metrics and the status page: views of the latest snapshot."""
