"""The OPC UA server for SCADA (docs/scada.md).

It is a process of its own, so that neither its work nor its garbage collection shares the scan's
interpreter. `host`, `backend` and `protocol` run in the service.
"""
