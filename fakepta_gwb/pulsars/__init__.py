"""The `Pulsar` class, its methods from fakepta, and the timing fit."""
