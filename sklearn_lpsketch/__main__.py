"""``python -m sklearn_lpsketch`` says what is installed."""

from . import __version__
from ._kernels import DESCRIPTION

if __name__ == "__main__":
    print(f"sklearn_lpsketch {__version__}, using {DESCRIPTION}.")
