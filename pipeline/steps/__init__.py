"""What is done to a packet or a picture between a source and a sink. No step has a thread."""
