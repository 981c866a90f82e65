"""The mixture of normals, for narrow tables."""
