"""Plain talk with a broker: clients, topics, reading and publishing."""
