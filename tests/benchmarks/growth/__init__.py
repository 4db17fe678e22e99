"""How the work of loading, checking and reloading grows with the size of a site."""
