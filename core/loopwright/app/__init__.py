"""Puts the parts together: the daemon and the demo."""
