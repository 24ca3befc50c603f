"""Terrain, buildings and population on a georeferenced grid."""
