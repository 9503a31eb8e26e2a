"""Power-efficient cells and positions for UAV base stations, with a proved gap.

The names in `__all__` are the public interface, which `__init__.pyi` lists. Each loads on first
use, so that importing otmodel loads no solver.
"""

from typing import Any

import lazy_loader

from otmodel.problem import display

_public_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("otmodel")
    return _public_name(name)


def _result_html(result: Any) -> str:
    from otmodel.report.summary import result_html

    return result_html(result)


display.result_html = _result_html
