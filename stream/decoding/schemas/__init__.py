"""Records that need a schema to be read: Avro and Protobuf."""
