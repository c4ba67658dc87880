"""Download one file of sources.toml from its pinned commit, and check any SHA-256 it has."""

import argparse
import os
import sys
import tomllib
from pathlib import Path

import pooch

GITHUB = "https://raw.githubusercontent.com"


def fetch(name: str, folder: Path, host: str) -> None:
    sources = tomllib.loads(Path(__file__).with_name("sources.toml").read_text())
    key = name if name in sources else name.partition("/")[0]
    if key not in sources:
        sys.exit(f"{name} is not in sources.toml, which has {', '.join(sources)}.")
    source, target = sources[key], folder / name
    path = source["path"] + name.removeprefix(key)
    url = "/".join([host.rstrip("/"), source["repository"], source["commit"], path])
    try:
        # pooch renames the file into place only once its checksum is right.
        pooch.retrieve(url, source.get("sha256"), fname=target.name, path=target.parent)
    except (OSError, ValueError) as error:
        sys.exit(f"Could not fetch {url}: {error}\nSet SIGNWISE_DATA to a folder with the data.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="a key of sources.toml, or a file in a folder that is one")
    parser.add_argument("folder", type=Path)
    fetch(**vars(parser.parse_args()), host=os.environ.get("SIGNWISE_MIRROR") or GITHUB)
