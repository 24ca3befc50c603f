"""Figures, GIS files and pages."""
