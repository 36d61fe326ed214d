"""What carries frames for both ends: sockets, their keys, and shared memory."""
