"""The shipped configs, and the config's JSON Schema."""

import difflib
import json
from pathlib import Path

from spectjoint.config import shipped
from spectjoint.errors import InputError


def list_examples() -> dict[str, str]:
    """Return each name, with the comment on the first line of its file."""
    return {
        name: path.read_text("utf-8").partition("\n")[0].lstrip("# ")
        for name, path in shipped.configs().items()
    }


def write_example(name: str) -> Path:
    """Copy an example into the current folder."""
    configs = shipped.configs()
    name = name.removesuffix(".yaml")
    if name not in configs:
        close = difflib.get_close_matches(name, configs, 1)
        advice = f"Did you mean '{close[0]}'?" if close else "`spectjoint example` lists them."
        raise InputError("There is no example named '{name}'. {advice}", name=name, advice=advice)
    target, content = Path(configs[name].name), configs[name].read_bytes()
    try:
        if not (target.is_file() and target.read_bytes() == content):
            with target.open("xb") as stream:
                stream.write(content)
    except FileExistsError:
        raise InputError(
            "{file}: exists already, and is kept. Rename it first.", file=target
        ) from None
    except OSError as error:
        raise InputError(
            "{file}: cannot be written ({reason}). Try elsewhere.",
            file=target,
            reason=error.strerror,
        ) from None
    return target


def json_schema() -> str:
    """Return the config's JSON Schema as text."""
    from spectjoint.config.schema import Config

    return json.dumps(Config.model_json_schema(), indent=1)
