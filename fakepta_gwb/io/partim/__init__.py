"""Par and tim files, in and out. PINT times a pulsar once; each mock then only rewrites text."""

from .writing import check_writable

__all__ = ["check_writable"]
