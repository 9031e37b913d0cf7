"""Every job on a GPU and on the same machine's CPU: whether they agree, and how fast each is."""
