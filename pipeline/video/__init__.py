"""`VideoReader` and `VideoWriter`."""
