"""What works on every system. These tests need no other program, and no sample video."""
