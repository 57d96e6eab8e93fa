"""NVIDIA GPUs, capped through NVML. Only `nvml.py` touches the binding, and only when first used."""
