"""Slow, plain versions to test against. They share no code with the package."""

import itertools

import numpy as np


def ray(a, f, width, degrees, s):
    """One attenuated ray sum in double precision, by cutting the ray at every grid line."""
    n, omega = len(a), np.radians(degrees)
    direction = np.array([np.cos(omega), np.sin(omega)])
    origin = s * np.array([-direction[1], direction[0]])
    lines = np.linspace(-width / 2, width / 2, n + 1)
    cuts = [(lines - origin[k]) / direction[k] for k in (0, 1) if abs(direction[k]) > 1e-12]
    cuts = np.sort(np.concatenate(cuts))[::-1]
    total, light = 0.0, 1.0
    for near, far in itertools.pairwise(cuts):
        x, y = origin + (near + far) / 2 * direction
        if max(abs(x), abs(y)) < width / 2:
            pixel = int((width / 2 - y) / width * n), int((x + width / 2) / width * n)
            z = a[pixel] * (near - far)
            total += light * f[pixel] * (near - far) * (-np.expm1(-z) / z if z else 1)
            light *= np.exp(-z)
    return total


def sinogram(a, f, width, angles, positions):
    return np.array([[ray(a, f, width, angle, s) for s in positions] for angle in angles])


def slope(function, x, direction, step):
    """A central difference along one direction."""
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)
