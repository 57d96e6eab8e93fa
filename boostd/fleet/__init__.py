"""The same decision, made across hosts through etcd."""
