"""From an experiment to a proposal. The service loads only `request`, and its worker the rest."""
