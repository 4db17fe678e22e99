"""Chance that leaves nothing out."""


def deck(random, cards):
    """Every card once in each round, in a new order."""
    while True:
        yield from random.sample(list(cards), len(cards))
