"""The one view of the service and its nodes, which HTTP, SCADA, metrics and the CLI all read.

It is made of published reports, so any thread may read it, and none holds up a scan.
"""

from loopwright.service.view.metrics import MetricsPage
from loopwright.service.view.node import NodeView
from loopwright.service.view.service import ServiceView
from loopwright.service.view.text import StatusText

__all__ = ["MetricsPage", "NodeView", "ServiceView", "StatusText"]
