"""Noise dictionaries: their keys, their conventions, and the signals that they stand for."""
