"""Arrays in, scores out. Nothing here knows of Kafka, files or the wall clock."""
