"""`loopwright user`."""

import getpass
import json
import re
import secrets
import sys
import tomllib
from pathlib import Path
from typing import Annotated

import typer

from loopwright.cli.arguments import ConfigPath
from loopwright.errors import InputError, suggest
from loopwright.sdk.command import command, printable
from loopwright.sdk.files import replacing

SHORTEST_PASSWORD = 8


@command("user", "Commission")
def user(
    path: ConfigPath,
    name: Annotated[str, typer.Argument(metavar="NAME", help="As the audit trail will show it.")],
    role: Annotated[str, typer.Option(help="viewer, operator or engineer.")],
    token: Annotated[
        bool, typer.Option("--token", help="Print a new token, for a program, and no password.")
    ] = False,
) -> None:
    """Add a user to a config, or replace one. The password is asked for, or read from a pipe."""
    from loopwright.config import users
    from loopwright.config.document import read_toml

    users.check_name(name)
    if role not in users.ROLES:
        raise InputError(f"{role} is not a role. {suggest(role, users.ROLES)}")
    read_toml(path)  # a mistake in it is reported before a password is asked for
    if token:
        secret = secrets.token_urlsafe(32)
        _write_section(path, name, {"role": role, "token_hash": users.hash_token(secret)})
        print(secret)
    else:
        hashed = users.hash_password(_new_password())
        _write_section(path, name, {"role": role, "password_hash": hashed})
    done = f"{name} has the {role} role in {path}, from the next start or `loopwright reload`."
    print(printable(done) + " The token is not shown again." * token, file=sys.stderr)


def _new_password() -> str:
    if not sys.stdin.isatty():
        password = sys.stdin.readline().rstrip("\r\n")
    elif (password := getpass.getpass()) != getpass.getpass("Again: "):
        raise InputError("the two passwords differ.")
    if len(password) < SHORTEST_PASSWORD:
        raise InputError(f"a password has at least {SHORTEST_PASSWORD} characters.")
    return password


def _write_section(path: Path, name: str, keys: dict[str, str]) -> None:
    """The file is changed only if that provably changes nothing else in it."""
    key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
    header = f"[user.{key}]"
    lines = [header, *(f'{k} = "{value}"' for k, value in keys.items()), ""]
    earlier = rf"(?m)^{re.escape(header)}\r?\n(?:(?:role|password_hash|token_hash)\b.*\n?)*"
    try:
        old = path.read_bytes().decode()
        end = "\r\n" if "\r\n" in old else "\n"
        new, replaced = re.subn(earlier, end.join(lines), old)
        new = new if replaced else end.join([old, *lines])
        before, after = (tomllib.loads(text.lstrip("\ufeff")) for text in (old, new))
        before.setdefault("user", {})[name] = keys
    except (ValueError, TypeError):
        before, after = {}, {name: keys}
    if repr(sorted(before.items())) != repr(sorted(after.items())):  # NaN differs from itself
        raise InputError(
            f"{path} is not UTF-8, or has its users in another form. "
            "Name a file of its own for users, and include that."
        )
    with replacing(path) as draft:
        draft.write_bytes(new.encode())
