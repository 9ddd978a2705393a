"""`twinbook init`."""

import contextlib
import json
import os
import shlex
from importlib import metadata
from importlib.resources import files
from pathlib import Path
from typing import Annotated
from urllib.parse import quote, urlsplit

from typer import Argument, Option

from twinbook.engines.errors import InputError
from twinbook.engines.formats.durable import make_folder, sync_new_file
from twinbook.fuzz.campaign.pyproject import name_engine

_ADAPTER, _TEST = "twinbook_adapter.py", "test_twinbook.py"
_WORKFLOW = Path(".github/workflows/twinbook.yml")
_UNKNOWN_SOURCE = "git+https://HOST/OWNER/twinbook.git@COMMIT"


def init(
    folder: Annotated[Path, Argument(help="The folder to write the files in.")] = Path(),
    workflow: Annotated[
        bool, Option("--workflow", help=f"Also write {_WORKFLOW}, for GitHub Actions.")
    ] = False,
) -> None:
    """Write a starter adapter and a test file, and name the engine in pyproject.toml.

    No file and no setting is overwritten.
    """
    adapter = folder / _ADAPTER
    engine = shlex.quote(f"{adapter}:Adapter")
    for name in (_ADAPTER, _TEST):
        _write_new(folder / name, _template(name))
    print(name_engine(adapter))
    in_ci = "To run it on GitHub, for pull requests and every night: twinbook init --workflow"
    if workflow:
        # GitHub looks only at the top of a repository, and runs its steps from there.
        root = next(
            (p for p in folder.resolve().joinpath("_").parents if (p / ".git").exists()), Path.cwd()
        )
        from_root = shlex.quote(f"{os.path.relpath(adapter.resolve(), root)}:Adapter")
        path = Path(os.path.relpath(root / _WORKFLOW))
        source = _installed_from()
        text = _template(_WORKFLOW.name).replace(b"@ENGINE@", from_root.encode())
        _write_new(path, text.replace(b"@SOURCE@", (source or _UNKNOWN_SOURCE).encode()))
        missing = "your engine" if source else "twinbook and your engine"
        in_ci = f"Say how to install {missing}, where {path} says CHANGE."
    print(
        "\nNext:\n"
        f"  1. Put your engine in place of the placeholder, where {adapter} says CHANGE.\n"
        f"  2. twinbook fuzz --engine {engine}\n"
        f"  3. pytest {shlex.quote(str(folder / _TEST))}\n"
        f"  4. {in_ci}"
    )


def _installed_from() -> str | None:
    """The git URL and commit that pip installed twinbook from, if another machine can use them."""
    with contextlib.suppress(metadata.PackageNotFoundError, ValueError, KeyError, TypeError):
        origin = json.loads(metadata.distribution("twinbook").read_text("direct_url.json") or "")
        url, version = urlsplit(origin["url"]), origin["vcs_info"]
        if version["vcs"] == "git" and url.scheme in ("https", "http", "ssh", "git"):
            # The workflow gets committed, and a user name or a query may be a token.
            user = "git@" * (url.scheme == "ssh" and url.username == "git")
            place = f"{user}{url.netloc.rpartition('@')[2]}{url.path}@{version['commit_id']}"
            folder = origin.get("subdirectory")
            inside = f"#subdirectory={quote(folder)}" if folder else ""
            return f"git+{url.scheme}://{quote(place, safe='/:@%[]')}{inside}"
    return None


def _template(name: str) -> bytes:
    return (files("twinbook.cli") / "templates" / f"{name}.txt").read_bytes()


def _write_new(path: Path, content: bytes) -> None:
    try:
        make_folder(path.parent)
    except OSError as error:
        raise InputError(f"cannot make the folder {path.parent}: {error.strerror}") from None
    try:
        with path.open("xb") as file:
            file.write(content)
            sync_new_file(file)
    except FileExistsError:
        print(f"Kept {path}, which was already there")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    else:
        print(f"Wrote {path}")
