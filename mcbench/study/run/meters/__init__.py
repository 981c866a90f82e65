"""What a run costs besides its time: its peak memory, and its waits for a core."""
