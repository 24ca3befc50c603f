"""The bundled example studies."""

import re
import shutil
from pathlib import Path

from surrogate.study.errors import InputError, suggest


def examples() -> dict[str, Path]:
    """Each example's folder. A wheel holds them inside the package; a checkout, beside it."""
    package = Path(__file__).resolve().parents[1]
    root = package / "designs" if (package / "designs").is_dir() else package.parent / "designs"
    return {path.parent.name: path.parent for path in sorted(root.glob("*/study.toml"))}


def find_study(source: str | Path) -> Path:
    """The study file that a file name, a folder or an example's name stands for."""
    path = Path(source)
    if path.is_file():
        return path
    if (path / "study.toml").is_file():
        return path / "study.toml"
    found = sorted(path.glob("*.toml")) if path.is_dir() else []
    if len(found) == 1:
        return found[0]
    if not found and str(source) in examples():
        return examples()[str(source)] / "study.toml"
    if path.is_dir():
        raise InputError(f"{path} holds no study.toml, and {len(found)} other .toml files. Name the study file.")
    raise InputError(f"'{source}' is not a study file, a folder or an example. {suggest(str(source), examples())}")


def copy_example(name: str, folder: Path) -> Path:
    """Copies an example, with the files that it borrows from another, into a new or empty folder."""
    if name not in examples():
        raise InputError(f"there is no example '{name}'. {suggest(name, examples())}")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder. Choose another.")
    source = examples()[name]
    shutil.copytree(source, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)

    def borrow(match: re.Match[str]) -> str:
        shutil.copyfile(source / match[1], folder / match[2])
        return f'"{match[2]}"'

    study = folder / "study.toml"
    study.write_text(re.sub(r'"(\.\./[\w-]+/([^"/]+))"', borrow, study.read_text("utf-8")), "utf-8")
    return study
