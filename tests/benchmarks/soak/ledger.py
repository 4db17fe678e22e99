"""What the service has promised of each setting, and so what it may show."""

from collections import defaultdict


class Ledger:
    """Each table has, by loop and key, the values that a setting may have."""

    def __init__(self, site, findings):
        self._findings = findings
        self._running, self._stored = defaultdict(dict), defaultdict(dict)
        for name, orders in site.orders.items():
            loop = site.loops[name]
            first = {"mode": loop["mode"], "kp": loop["params"]["kp"]}
            self.stored(name, first | ({"sp": loop["sp"]} if "sp" in orders else {}))

    def stored(self, name, values):
        for key, value in values.items():
            self._running[name][key], self._stored[name][key] = {value}, {value}

    def in_effect(self, name, values):
        """A restart may lose these, or may not."""
        for key, value in values.items():
            self._running[name][key] = {value}
            self._stored[name][key].add(value)

    def unanswered(self, name, values):
        """They may have been carried out, or not."""
        for key, value in values.items():
            self._running[name][key].add(value)
            self._stored[name][key].add(value)

    def store_works_again(self, but):
        """All that is in effect is now on disk. The loops in `but` have a command under way."""
        for name in self._running.keys() - but:
            self._stored[name] = {key: set(values) for key, values in self._running[name].items()}

    def restarted(self):
        for name, stored in self._stored.items():
            self._running[name] = {key: set(values) for key, values in stored.items()}

    def may_be_off(self, name):
        return "off" in self._running[name]["mode"]

    def check(self, name, status):
        shown = {"mode": status["target_mode"], "sp": status["sp_target"], **status["params"]}
        for key, allowed in self._running[name].items():
            if shown[key] not in allowed:
                text = f"{name} {key} is {shown[key]}, not {sorted(allowed)}"
                self._findings.add("commands lost", text)
                self._stored[name][key].add(shown[key])
            self._running[name][key] = {shown[key]}
