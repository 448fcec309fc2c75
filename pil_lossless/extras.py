"""Optional dependencies, each with the line that installs it."""

import importlib
from typing import Any

_EXTRAS = {
    "imagecodecs": "codecs",
    "tifffile": "codecs",
    "pydicom": "dicom",
    "astropy": "fits",
    "nibabel": "nifti",
    "matplotlib": "plot",
    "zarr": "zarr",
    "numcodecs": "zarr",
    "distributed": "dask",
    "dask": "napari",
    "fsspec": "remote",
    "aiohttp": "remote",
}


def require(module: str, purpose: str) -> Any:
    """Imports the module of an extra, or raises an ImportError that says how to get it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        line = f'pip install "pil_lossless[{_EXTRAS[package]}]"'
        raise ImportError(f"{purpose} needs {package}: {line}", name=package) from error
