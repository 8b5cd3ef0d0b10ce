"""Detectors at work on signals, and the candidates that they put forward."""
