"""Reads the maps that reachd and GNU ddrescue write."""

from .programs import run


def areas(path, marks="?*/-"):
    """(start, size) of the areas with one of `marks`, as written."""
    rows = [line.split() for line in path.read_text().splitlines() if not line.startswith("#")]
    return [(int(start, 0), int(size, 0)) for start, size, mark in rows[1:] if mark in marks]


def bad_sectors(path):
    """As ddrescuelog understands the map."""
    return [int(word) for word in run("ddrescuelog", "--list-blocks=-", path).stdout.split()]
