"""boostd shares a tight power budget fairly between applications."""

__version__ = "0.1.0"
