"""What all jobs share: the base result, run folders, checkpoints, the page and figures."""
