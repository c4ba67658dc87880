"""Download one file of sources.toml from its pinned commit, and check its SHA-256."""

import argparse
import os
import sys
import tomllib
from pathlib import Path

import pooch

GITHUB = "https://raw.githubusercontent.com"


def fetch(name: str, folder: Path, host: str) -> None:
    sources = tomllib.loads(Path(__file__).with_name("sources.toml").read_text())
    if name not in sources:
        sys.exit(f"{name} is not in sources.toml, which has {', '.join(sources)}.")
    source, target = sources[name], folder / name
    url = "/".join([host.rstrip("/"), source["repository"], source["commit"], source["path"]])
    try:
        # pooch renames the file into place only once its checksum is right.
        pooch.retrieve(url, f"sha256:{source['sha256']}", fname=target.name, path=target.parent)
    except (OSError, ValueError) as error:
        sys.exit(f"Could not fetch {url}: {error}\nSet SIGNWISE_DATA to a folder that has {name}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="a key of sources.toml")
    parser.add_argument("folder", type=Path)
    fetch(**vars(parser.parse_args()), host=os.environ.get("SIGNWISE_MIRROR") or GITHUB)
