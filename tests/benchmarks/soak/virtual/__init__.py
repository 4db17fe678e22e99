"""The soak in virtual time: the real service, with PLCs in memory, on one thread."""
