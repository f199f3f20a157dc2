"""Writes random passwords, and the files that compose.yaml needs with them, into ./secrets."""

import hashlib
import sys
from base64 import b64encode
from pathlib import Path
from secrets import token_bytes, token_hex
from string import Template

HERE = Path(__file__).resolve().parent


def redis_users(**passwords: str) -> str:
    lines = (HERE.parent / "redis/users.acl.template").read_text().splitlines()
    template = Template("\n".join(line for line in lines if not line.startswith("#")))
    return template.substitute(
        {
            f"{user.upper()}_SHA256": hashlib.sha256(password.encode()).hexdigest()
            for user, password in passwords.items()
        }
    )


def mosquitto_user(name: str, password: str) -> str:
    """A line as `mosquitto_passwd` writes it."""
    salt, rounds = token_bytes(12), 101
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, rounds)
    return f"{name}:$7${rounds}${b64encode(salt).decode()}${b64encode(digest).decode()}"


def files() -> dict[str, str]:
    redis = {user: token_hex(24) for user in ("vendor", "engine", "replica", "sentinel")}
    mqtt = {user: token_hex(24) for user in ("feed", "engine")}
    ledger = token_hex(24)
    return {
        "http-token": token_hex(24),
        "ledger-password": ledger,
        "ledger-url": f"postgresql://indexcast:{ledger}@postgres:5432/indexcast",
        "mosquitto-passwords": "\n".join(mosquitto_user(*user) for user in mqtt.items()),
        "mqtt-url": f"mqtt://engine:{mqtt['engine']}@mosquitto:1883",
        "postgres-password": token_hex(24),
        "redis-url": f"redis://engine:{redis['engine']}@redis:6379",
        "redis-users": redis_users(**redis),
        # For clients outside the containers.
        "feed-url": f"mqtt://feed:{mqtt['feed']}@127.0.0.1:1883",
        "vendor-url": f"redis://vendor:{redis['vendor']}@127.0.0.1:6379",
    }


def main() -> None:
    folder, contents = HERE / "secrets", files()
    try:
        folder.mkdir(mode=0o700)
    except FileExistsError:
        sys.exit(f"{folder} exists, and is left as it is: the database knows its passwords")
    for name, text in contents.items():
        (folder / name).write_text(f"{text}\n")
        # Compose mounts a file with its mode, for a container's own user. The folder guards it.
        (folder / name).chmod(0o644)
    print(f"wrote {len(contents)} files to {folder}")


if __name__ == "__main__":
    main()
