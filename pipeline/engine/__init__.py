"""One stream: its plan, its threads and queues, and each frame's way from read to delivery."""
