"""The running service: its scans, commands, stored state and reload."""
