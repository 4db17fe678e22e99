"""The links and scanners that run a config in real time."""

from loopwright.service.scan.runtime import Generation, Noun, Runtime
from loopwright.service.scan.scanner import Program, Scanner

__all__ = ["Generation", "Noun", "Program", "Runtime", "Scanner"]
