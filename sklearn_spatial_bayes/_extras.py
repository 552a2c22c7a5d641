"""Optional dependencies, with an error that says how to install them."""

import importlib
from types import ModuleType


def require_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}, from the extra [{extra}]. In the project's folder run: "
            f"pip install '.[{extra}]'. Or run: pip install {package}"
        ) from error
