"""Finite-element meshes over one or two coordinates, or over a part of the sphere."""

from .chart import Chart
from .mesh import Mesh
from .sites import Sites
from .sizing import make_mesh

__all__ = ["Chart", "Mesh", "Sites", "make_mesh"]
