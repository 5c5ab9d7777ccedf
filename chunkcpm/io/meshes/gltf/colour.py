"""glTF's vertex colours are linear. Images and other formats are sRGB, which is what chunkcpm filters."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def to_srgb(linear: NDArray[Any]) -> NDArray[Any]:
    linear = np.clip(linear, 0, 1)
    return np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


def to_linear(srgb: NDArray[Any]) -> NDArray[Any]:
    srgb = np.clip(srgb, 0, 1)
    return np.where(srgb <= 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)
