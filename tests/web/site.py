"""A service and its HTTP application in this process, with a soft PLC and no HTTP socket."""

from contextlib import asynccontextmanager
from functools import partial

import httpx

from loopwright.config import load_config
from loopwright.config.users import ROLES, hash_password, hash_token
from loopwright.service.service import Service
from loopwright.service.store import read_audit
from loopwright.soft_plc import SoftPlc
from loopwright.web.api import build_app
from tests.configs import loop, toml
from tests.needs import free_port

PASSWORD = "a long password"
ELSEWHERE = "192.0.2.7"  # only ever the label of a request, and never connected to


def users():
    """A token for each role, which is the role's name; and one operator with a password."""
    by_token = {f"{r}-1": {"role": r, "token_hash": hash_token(r)} for r in ROLES}
    return by_token | {
        "shift-a": {"role": "operator", "password_hash": hash_password(PASSWORD, "5" * 32)}
    }


def steady(name, **keys):
    return loop(name, **{"pv": 40.0, "period": 0.02} | keys)


class Site:
    def __init__(self, path, service):
        self.path, self.service, self.app = path, service, build_app(service)

    def client(self, token=None, source="127.0.0.1"):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        transport = httpx.ASGITransport(self.app, client=(source, 1))
        return httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1", headers=headers)

    async def reload(self, **sections):
        write(self.path, self.service.now.config.plcs["plc"].urls[0], **sections)
        await self.service.reload("test")

    async def trail(self):
        await self.service.store.flush()
        return read_audit(self.service.folder, None, 10_000)[1:]


def write(path, url, **sections):
    plc = {"plc": {"url": url, "security": "none"}}
    usual = {"plc": plc, "loop": {"A": steady("A")}, "user": users()}
    path.write_text(toml(**usual | sections), "utf-8")


@asynccontextmanager
async def running(folder, **sections):
    """A second run in one folder has the same PLC, and so keeps the stored settings."""
    load = partial(load_config, path := folder / "plant.toml")
    url = load().plcs["plc"].urls[0] if path.exists() else f"opc.tcp://127.0.0.1:{free_port()}"
    write(path, url, **sections)
    async with SoftPlc(load()), Service.open(load) as service:
        await service.start()
        for scanner in service.now.scanners.values():
            await scanner.scanned(60)
        yield Site(path, service)
