"""Delivery of alerts to people and their systems."""
