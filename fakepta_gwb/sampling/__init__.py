"""Drawing random processes: seeds, the amplitudes of sinusoids, and their sums at TOAs.

`Sampler` is the public class. Its `Engine` takes generators from a `Seed`, has a `GaussianProcess`
draw amplitudes by one of the `METHODS`, and sums the sinusoids with the code in `evaluate.py`.
"""
