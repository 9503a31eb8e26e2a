"""Fill the cache with every kernel, as for a container: `python -m otmodel.methods.precompile`."""

import sys

from otmodel.methods.warm_up import warm_up_all
from otmodel.runtime.kernel_cache import writable_folder


def main() -> None:
    if (folder := writable_folder()) is None:
        sys.exit("no folder can hold the kernels: set NUMBA_CACHE_DIR to one that can be written")
    warm_up_all()
    print(f"The kernels are compiled. New ones are written to {folder}")


if __name__ == "__main__":
    main()
