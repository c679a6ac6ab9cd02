"""Read and write par and tim files.

PINT times a real pulsar once, when it is loaded, and finds its ideal times: the TOAs that would
have no residual. Writing a mock then needs no PINT. It adds the mock's residuals to the ideal
times, and rewrites the text of the files.

Reading starts in `release`, and writing in `writing`. `originals` holds what passes between them.
"""

from .writing import check_writable

__all__ = ["check_writable"]
