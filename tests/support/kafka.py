"""Starts Apache Kafka for the tests."""
