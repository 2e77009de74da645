"""What every family shares: its protocol, the run, the summary, checks and storage."""
