"""How a result shows in a notebook.

A notebook asks the value itself for HTML, but values may not import the reports. So
`otmodel/__init__.py`, which is above both, puts the report's function here.
"""

from collections.abc import Callable
from typing import Any

result_html: Callable[[Any], str]
