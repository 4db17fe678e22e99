"""Runs identification and tuning methods, and verifies what they give."""
