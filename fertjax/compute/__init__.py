"""Where the work runs: batching, compiled programs, devices, chunks and clusters."""
